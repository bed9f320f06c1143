"""Progress where standard error is a log file."""

import time

from bayesfrag import progress


def test_a_log_is_told_how_far_a_long_stage_has_come(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SLOW", 0.5)
    with progress.progress_bar("Analyses", 88, 30) as advance:
        advance(3)
        for _ in range(600):
            if told := capsys.readouterr().err:
                break
            time.sleep(0.05)
    assert told.startswith("Analyses: 33 of 88 done")
