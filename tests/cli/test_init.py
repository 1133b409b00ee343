import shlex

import pytest

from situate.cli.main import main


def test_the_starter_passes_the_commands_that_it_suggests(tmp_path, capsys):
    assert main(["init", str(tmp_path / "my kb")]) == 0
    suggested = [shlex.split(line)[1:] for line in capsys.readouterr().err.splitlines()[2:]]
    assert [words[0] for words in suggested] == ["check", "test", "query", "run"]
    assert [main(words) for words in suggested[:3]] == [0, 0, 0]
    out = capsys.readouterr().out
    assert "is strongly complete." in out and "warning" not in out


@pytest.mark.parametrize("name", ["reports.jsonl", "other.yml"])
def test_nothing_is_overwritten_or_mixed_in(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(SystemExit) as caught:
        main(["init", str(tmp_path)])
    assert caught.value.code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
