"""Nothing that was there before is lost."""

import os

import pytest

from rfloc.cli import progress
from rfloc.files.output import safe_output
from tests.files.common import refusal


def write(path, **options):
    with safe_output(path, **options) as file:
        file.write(b"new")


def test_a_failed_run_leaves_the_earlier_file_and_no_other(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), safe_output(tmp_path / "out.csv") as file:  # noqa: PT012
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_plain_output_is_replaced_through_its_link_and_keeps_its_mode(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    write(link)
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_an_input_is_never_replaced_under_any_name(tmp_path):
    (tmp_path / "in.csv").write_text("old")
    (tmp_path / "alias.csv").symlink_to("in.csv")
    inputs = [None, tmp_path / "in.csv"]
    assert "also an input" in refusal(write, tmp_path / "alias.csv", inputs=inputs, force=True)
    assert "is a folder" in refusal(write, tmp_path)


@pytest.mark.parametrize(
    ("name", "content"), [("ap0.sigmf-data", "x"), ("run.sigmf.gz", "x"), ("calibration", "{}")]
)
def test_a_plain_output_does_not_replace_what_cannot_be_made_again(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert "looks like a recording" in refusal(write, tmp_path / name)
    assert "--force" in refusal(write, tmp_path / name, precious=True)
    assert (tmp_path / name).read_text() == content
    write(tmp_path / name, precious=True, force=True)
    assert (tmp_path / name).read_text() == "new"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


def test_progress_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_EVERY_S", 0)
    assert list(progress.progress("ab", "letters", 2)) == ["a", "b"]
    assert capsys.readouterr() == ("", "letters: 1 of 2\nletters: 2 of 2\n")
