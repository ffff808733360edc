"""The progress bar, and streams that cannot show one."""

import io
import sys

import pytest

from pygam_formula import gam
from tests.simulated import mixed_data

DATA = mixed_data()


class BareWriter:
    def write(self, text):
        pass


def closed_stream():
    stream = io.StringIO()
    stream.close()
    return stream


def test_the_bar_goes_to_stderr_and_only_when_wanted(capsys):
    gam("y ~ s(x)", DATA)
    assert capsys.readouterr() == ("", "")
    gam("y ~ s(x)", DATA, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Building the terms" in err


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", [None, BareWriter(), closed_stream()], ids=["none", "bare", "closed"])
def test_no_stderr_is_too_poor_for_a_fit(stream, progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert gam("y ~ s(x)", DATA, progress=progress).nobs == len(DATA)
