import pytest

from gsd.cli import main
from gsd.link.loader import builtin_links, load_link


def test_every_built_in_link_is_listed(capsys):
    assert main(["links"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows] == list(builtin_links())
    assert ["ccp", "fsk", "9600", "ax25-g3ruh"] in [row[:4] for row in rows]


@pytest.mark.parametrize("name", builtin_links())
def test_what_is_shown_is_a_link_file(name, capsys, tmp_path):
    assert main(["links", name.upper()]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert load_link("mine.toml", tmp_path) == load_link(name)
