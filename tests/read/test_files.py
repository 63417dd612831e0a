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


@pytest.mark.parametrize(
    "text",
    [
        "a.fits\nnight2/*.gz",
        '\ufeff# mine\r\n\r\n "a.fits" \r\nnight2\\c.fits.gz  # cloudy\r\n',
        "file,\na.fits,\n,\nnight2/c.fits.gz,\n",
    ],
)
def test_a_list_of_files_counts_from_its_folder(folder, text):
    (folder / "list.txt").write_text(text, encoding="utf-8")
    assert names(f"@{folder}/list.txt") == ["a.fits", "c.fits.gz"]


def test_a_list_may_count_from_the_working_folder_if_that_is_unambiguous(folder, monkeypatch):
    monkeypatch.chdir(folder / "night2")
    for text, cause in [
        ("c.fits.gz\nb.fits", ", line 2: .* both"),
        ("d.fits", ", line 1: d.fits: no"),
        ("#", ": it lists no"),
    ]:
        (folder / "night1/list").write_text(text)
        with pytest.raises(InputError, match=f"list{cause}"):
            names("@../night1/list")
    (folder / "night1/list").write_text("c.fits.gz")
    (folder / "night2/@odd").touch()
    assert names(["@../night1/list", "@odd"]) == ["@odd", "c.fits.gz"]
