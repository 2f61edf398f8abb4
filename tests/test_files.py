import os
import stat

import pytest

from msadapt.errors import MsadaptError
from msadapt.files import write_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old"
    path.write_text("old")
    return path


@pytest.fixture
def foreign(old):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(old, 1234, 5678)
    return old


@pytest.mark.parametrize("permissions", [0o600, 0o664, 0o440], ids=oct)
def test_a_replaced_file_keeps_its_permissions(old, permissions):
    old.chmod(permissions)
    write_file(old, "new")
    assert (old.read_text(), mode(old)) == ("new", permissions)


def test_a_new_file_has_the_usual_permissions(old):
    write_file(old.with_name("new"), "new")
    assert mode(old.with_name("new")) == mode(old)


def test_a_replaced_file_keeps_its_owner_and_group(foreign):
    write_file(foreign, "new")
    assert (foreign.stat().st_uid, foreign.stat().st_gid) == (1234, 5678)


def test_a_groups_rights_do_not_pass_to_another(foreign, monkeypatch):
    def refuse(*_):
        raise PermissionError

    foreign.chmod(0o660)
    monkeypatch.setattr(os, "chown", refuse)
    write_file(foreign, "new")
    assert mode(foreign) == 0o600


def test_a_link_still_points_to_the_replaced_file(old):
    link = old.with_name("link")
    link.symlink_to(old.name)
    old.chmod(0o640)
    write_file(link, "new")
    assert (link.is_symlink(), old.read_text(), mode(old)) == (True, "new", 0o640)


def test_a_link_to_nothing_is_a_taken_name(tmp_path):
    link = tmp_path / "link"
    link.symlink_to("absent")
    with pytest.raises(FileExistsError):
        write_file(link, "new", overwrite=False)
    assert (list(tmp_path.iterdir()), link.is_symlink()) == ([link], True)


@pytest.mark.parametrize("make", ["mkfifo", "symlink"])
def test_a_pipe_or_a_loop_of_links_is_left_alone(tmp_path, make):
    path = tmp_path / "odd"
    os.mkfifo(path) if make == "mkfifo" else path.symlink_to(path)
    with pytest.raises(MsadaptError, match="cannot write"):
        write_file(path, "new")
    assert not path.is_file()
