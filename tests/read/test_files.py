import pytest

from ssof_core import InputError
from ssof_core.read.files import find_files


@pytest.fixture
def folder(tmp_path):
    for name in ("a.fits", "odd[1].fits", ".hidden", "night1/b.fits", "night2/b.fits", "night2/c.fits.gz"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    return tmp_path


def names(paths):
    return list(find_files(paths, skip=lambda _: False))


def test_a_folder_is_walked_once_and_namesakes_are_told_apart(folder):
    (folder / "night1/circle").symlink_to(folder)
    assert names(folder) == ["a.fits", "night1/b.fits", "night2/b.fits", "c.fits.gz", "odd[1].fits"]


def test_globs_and_names_that_look_like_them(folder):
    assert names([f"{folder}/**/*.gz", folder / "odd[1].fits"]) == ["c.fits.gz", "odd[1].fits"]


def test_a_mistyped_path_among_good_ones_is_refused(folder):
    with pytest.raises(InputError, match="night3: no file or folder"):
        names([folder / "night1", folder / "night3"])
    with pytest.raises(InputError, match="no files were given"):
        names([])
