"""Simulated studies with a known truth: the paper's scenarios, an EEG study, a general mixture."""

from cafmmm.simulate.eeg import eeg_study
from cafmmm.simulate.general import mixture
from cafmmm.simulate.paper import study1, study2
from cafmmm.simulate.study import Study

__all__ = ["Study", "eeg_study", "mixture", "study1", "study2"]
