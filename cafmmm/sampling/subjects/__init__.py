"""The updates that subjects add to either form, and their start; `model.subjects` has the model."""
