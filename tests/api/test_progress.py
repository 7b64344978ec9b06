from contextlib import closing

from cafmmm.api.progress import Progress
from cafmmm.sampling.runtime.compilation import Placement


def test_the_bar_says_when_a_later_program_is_compiled(capsys):
    with closing(Progress(shown=True)) as bar:
        bar.searched(5)
        Placement("cpu").run(lambda x: x + 1, 1.0)
    shown = capsys.readouterr().err
    assert "Compiling: 5 sweeps" in shown and shown.split("\r")[-1].startswith("Searching: 5")
    Placement("cpu").run(lambda x: x + 2, 1.0)
    assert capsys.readouterr().err == ""
