"""Every public name of release 0.1.0 is still there. More may have come."""

import json

import pytest

import situate
from tests.release import observing as see

PUBLIC = json.loads((see.HERE / "public.json").read_text())


def test_the_package_exports_its_names():
    assert set(PUBLIC["python"]) - set(situate.__all__) == set()
    assert all(callable(getattr(situate, name)) for name in PUBLIC["python"])
    for error in situate.InvalidFile, situate.Refused, situate.Unanswerable:
        assert issubclass(error, situate.SituateError)
    assert situate.Change._fields == ("kind", "name", "args", "payload")


@pytest.mark.parametrize("name", PUBLIC["signatures"])
def test_a_call_that_worked_still_works(name):
    old, new = PUBLIC["signatures"][name], see.parameters(name)
    positional = [each for each in old if not each.startswith("*")]
    assert new[: len(positional)] == positional
    assert set(old) - set(new) == set()
    assert all(each.endswith("=") for each in set(new) - set(old))


@pytest.mark.parametrize("name", PUBLIC["settings"])
def test_settings_keep_their_fields_in_order(name):
    old = PUBLIC["settings"][name]
    assert see.fields(name)[: len(old)] == old
    assert getattr(situate, name)() == getattr(situate, name)()


def test_a_workspace_and_its_errors_keep_their_attributes(tmp_path):
    kb = situate.load(see.HERE / "site" / "kb")
    workspace = situate.Workspace(kb)
    assert (workspace.kb.version, workspace.now) == (kb.version, None)
    assert workspace.busy in (True, False)
    assert workspace.status().keys() >= {
        "accepted",
        "set_aside",
        "entities",
        "targets",
        "rebuilding",
    }
    with pytest.raises(situate.Refused) as refusal:
        workspace.report({"variable": "Motion", "args": ["hall"], "value": "on"})
    assert refusal.value.code == "undated" and refusal.value.message

    (tmp_path / "broken.yaml").write_text("varaibles: {}\n")
    with pytest.raises(situate.InvalidFile) as invalid:
        situate.load(tmp_path)
    assert "broken.yaml:1:1: " in str(invalid.value.problems[0])


@pytest.mark.parametrize("name", PUBLIC["commands"])
def test_a_command_keeps_its_flags(name):
    assert set(PUBLIC["commands"][name]) - set(see.flags(name)) == set()


@pytest.mark.parametrize("kind", PUBLIC["keys"])
def test_a_file_or_message_keeps_its_keys(kind):
    assert set(PUBLIC["keys"][kind]) - set(see.keys(kind)) == set()
