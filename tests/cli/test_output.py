import errno
import json
import os
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

from jaxsyn.cli._folder import new_results
from jaxsyn.cli._main import main
from jaxsyn.cli._output import write_summary, write_text
from jaxsyn.model._errors import InputError
from tests.marks import some_slow


def write(folder, command, names, text, inputs=()):
    with new_results(folder, inputs) as draft:
        for name in names:
            write_text(draft / name, text)
        write_summary(draft, command, {}, {"text": text})


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


@pytest.fixture
def folder(tmp_path):
    """The results of a first run, beside two files of the user's."""
    write(tmp_path, "run", ["a.csv", "b.csv", "scenario.toml"], "old")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "states.csv").write_text("mine")
    return tmp_path


def test_a_run_replaces_the_earlier_one_and_leaves_the_users_files(folder):
    write(folder, "run", ["a.csv", "c.csv", "scenario.toml"], "new")
    found = contents(folder)
    assert json.loads(found.pop("summary.json"))["files"] == [
        "a.csv",
        "c.csv",
        "scenario.toml",
    ]
    assert found == dict.fromkeys(["a.csv", "c.csv", "scenario.toml"], b"new") | {
        "notes.txt": b"mine",
        "states.csv": b"mine",
    }


def test_another_commands_results_are_set_aside_but_for_inputs(folder):
    before = contents(folder)
    (folder / "earlier-run").mkdir()
    with pytest.warns(
        UserWarning, match="jaxsyn run, which are now in .*earlier-run-2"
    ):
        write(folder, "fit", ["c.csv"], "new", inputs=[folder / "b.csv"])
    assert contents(folder / "earlier-run-2") == {
        name: before[name] for name in ("a.csv", "summary.json")
    }
    assert not (folder / "a.csv").exists()
    assert (folder / "b.csv").exists() and (folder / "scenario.toml").exists()


def test_a_summary_without_a_list_of_files_keeps_no_optional_table_beside_it(folder):
    first = {"format_version": 1, "jaxsyn_version": "0.1.0", "command": "run"}
    (folder / "summary.json").write_text(json.dumps(first))
    with pytest.warns(UserWarning, match="may be your own"):
        write(folder, "run", ["a.csv"], "new")
    assert not (folder / "states.csv").exists() and (folder / "notes.txt").exists()
    assert (folder / "earlier-states.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "text", ["", "[]", '{"command": "run", "files": 3}', "[" * 5000], ids=len
)
def test_a_summary_that_is_not_ours_is_saved(folder, text):
    (folder / "summary.json").write_text(text)
    with pytest.warns(UserWarning, match="may be your own"):
        write(folder, "run", ["a.csv"], "new")
    assert json.loads((folder / "summary.json").read_text())["files"] == ["a.csv"]
    assert (folder / "earlier-summary.json").read_text() == text


def test_files_that_are_not_as_a_run_wrote_them_are_moved_aside(folder):
    for name in "b.csv", "scenario.toml":
        (folder / name).write_text("edited")
    with pytest.warns(UserWarning, match="may be your own work") as caught:
        write(folder, "run", ["a.csv", "states.csv", "scenario.toml"], "new")
    assert len(caught) == 3
    assert {x.name: x.read_text() for x in folder.glob("earlier-*")} == {
        "earlier-b.csv": "edited",
        "earlier-scenario.toml": "edited",
        "earlier-states.csv": "mine",
    }


WRITER = """
import os, sys, time
from pathlib import Path
from jaxsyn.cli._folder import new_results
from jaxsyn.cli._output import write_summary, write_text

folder, text = Path(sys.argv[1]), sys.argv[2]
replace = os.replace
os.replace = lambda *paths: (time.sleep(0.002), replace(*paths))
for turn in range(8):
    with new_results(folder) as draft:
        for name in "abcdef":
            write_text(draft / f"{name}.csv", text)
        if text == "killed":
            os._exit(9)
        write_summary(draft, "run", {}, {"text": text})
"""


def test_commands_take_turns_and_clear_away_the_draft_of_a_killed_one(tmp_path):
    words = [sys.executable, "-W", "error", "-c", WRITER, tmp_path]
    assert subprocess.run([*words, "killed"]).returncode == 9
    assert list(tmp_path.glob(".jaxsyn-*"))
    writers = [subprocess.Popen([*words, text]) for text in ("one", "two", "three")]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    found = contents(tmp_path)
    text = json.loads(found.pop("summary.json"))["results"]["text"]
    assert found == {f"{name}.csv": text.encode() for name in "abcdef"}


@pytest.mark.parametrize("command", ["run", "fit"])
@pytest.mark.parametrize("error", [OSError(errno.EACCES, "In use"), KeyboardInterrupt])
@pytest.mark.parametrize("failing", range(9))  # three writes, three out, three in
def test_a_failure_at_any_step_leaves_the_folder_as_it_was(
    folder, monkeypatch, failing, error, command
):
    before, replace, calls = contents(folder), os.replace, []

    def fragile(source, target):
        # Were the process killed now, no summary would stand beside other tables.
        if (folder / "summary.json").exists():
            assert all((folder / name).read_bytes() == before[name] for name in before)
            assert not (folder / "c.csv").exists()
        calls.append(source)
        if len(calls) == failing + 1:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", fragile)
    with pytest.raises((InputError, KeyboardInterrupt)) as caught:
        write(folder, command, ["a.csv", "c.csv"], "new")
    assert contents(folder) == before
    assert ".jaxsyn-" not in str(caught.value)


def test_a_commands_input_is_never_replaced(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="the file that was read"):
        write(folder, "events", ["states.csv"], "new", inputs=[folder / "states.csv"])
    assert contents(folder) == before


def test_a_scenario_file_that_was_read_is_saved_before_it_is_replaced(folder):
    path, names = folder / "scenario.toml", ["scenario.toml"]
    write(folder, "run", names, "old", inputs=[path])
    assert not list(folder.glob("earlier-*"))
    for text in ("newer", "newest"):
        with pytest.warns(
            UserWarning, match="which was read, is now .*earlier-scenario"
        ):
            write(folder, "run", names, text, inputs=[path])
    assert {x.name: x.read_text() for x in folder.glob("*.toml")} == {
        "earlier-scenario.toml": "old",
        "earlier-scenario-2.toml": "newer",
        "scenario.toml": "newest",
    }


def test_a_run_keeps_the_scenario_file_of_the_users_that_it_read(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text(text := 'preset = "S2"  # my own remark\n')
    assert main(["run", str(path), "--until", "0.01", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "earlier-scenario.toml").read_text() == text


def test_a_folder_in_the_place_of_a_table_is_left_alone(folder):
    (folder / "c.csv").mkdir()
    (folder / "c.csv" / "mine.txt").write_text("mine")
    before = contents(folder)
    with pytest.raises(InputError, match=r"c\.csv: it is a folder"):
        write(folder, "run", ["a.csv", "c.csv"], "new")
    assert contents(folder) == before


@pytest.mark.parametrize(
    "command", some_slow(["run", "simulate", "validate"], "validate")
)
def test_a_full_disk_leaves_a_commands_earlier_results(
    command, tmp_path, monkeypatch, capsys
):
    words = [command, "S0", "--set", "transmitters=30", "--set", "receptors=2"]
    words += ["--until", "0.5", "--points", "6", "--out", str(tmp_path)]
    words += [] if command == "run" else ["--realisations", "4"]
    assert main(words) == 0
    before = contents(tmp_path)
    assert {*json.loads(before["summary.json"])["files"], "summary.json"} == set(before)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", full)
    assert main([*words, "--set", "unbinding_rate=2"]) == 2
    assert "No space left" in capsys.readouterr().err
    assert contents(tmp_path) == before
