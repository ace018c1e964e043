"""The user's files that every run of a program finds in its folder, either as copies or as links.

A *place* is a path within a run's folder.
"""

import contextlib
import copy
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..._errors import DefinitionError, SimulatorError
from .._digests import file_digest
from .._folders import contents_of, is_litter
from ._run_files import prepare_new_file, stays_inside


def place_of(name: str) -> Path:
    """Where a run finds a file of this name. One from outside `home` keeps only its last name."""
    return Path(name if stays_inside(name) else Path(name).name)


def data_by_place(home: Path, names: Iterable[str], mentioned: Iterable[str]) -> list[object]:
    """These files and folders for a digest, whatever their order and whether they are copied or linked.

    Each goes with its place, unless the command has `mentioned` that, so that it is in the digest already.
    """
    paths = {place_of(name): home / name for name in names}
    known_places = set(map(Path, mentioned))
    data: list[object] = []
    for place, path in sorted(paths.items()):
        holders = [outer for outer in place.parents if outer in paths]
        if not any(paths[outer] / place.relative_to(outer) == path for outer in holders):
            data.append(path if place in known_places else [str(place), path])
    return data


class SupportFiles:
    """The files and folders that are `copied`, and those that are `linked`. Where one holds another, the inner decides.

    A linked folder is made anew in each run, with a link to each of its files. So whatever is added to it, replaced in
    it or deleted from it stays within that run.
    """

    def __init__(self, home: Path, copied: Sequence[str], linked: Sequence[str]) -> None:
        self._copied_places = {place_of(name) for name in copied}
        # Once pinned, the places within each folder, by the folder's own place. Runs get nothing that is added later.
        self._listings: dict[Path, frozenset[Path]] = {}
        # These paths are absolute, since a worker that is sent copies of the other files has another `home`.
        self._originals: dict[Path, Path] = {}
        for name in linked:
            original = Path(os.path.abspath(home / name))
            place = place_of(name)
            if not stays_inside(str(place)):
                raise DefinitionError(f'"{name}" gives no name for the link. Write it as {original}.')
            if place in self._copied_places:
                raise DefinitionError(f'"{place}" is in both files and link. Keep it in one.')
            if self._originals.setdefault(place, original) != original:
                raise DefinitionError(
                    f'{self._originals[place]} and {original} would both be linked as "{place}". Rename one.'
                )

    def pinned(self, home: Path, copied: Sequence[str]) -> "SupportFiles":
        """A copy that gives every run the files that the folders hold at this moment, and no others."""
        listings: dict[Path, frozenset[Path]] = {}
        for top, source in (*((place_of(name), home / name) for name in copied), *self._originals.items()):
            places = frozenset(top / path.relative_to(source) for path in contents_of(source))
            listings[top] = places | listings.get(top, frozenset())
        support_files = copy.copy(self)
        support_files._listings = listings
        return support_files

    def _is_new(self, top: Path, place: Path) -> bool:
        """Whether a place within the folder at `top` has been filled since that was pinned."""
        return top in self._listings and place != top and place not in self._listings[top]

    def is_linked(self, name: str | Path) -> bool:
        """Whether this place belongs to a linked file or folder."""
        for place in (Path(name), *Path(name).parents):
            if place in self._originals or place in self._copied_places:
                return place in self._originals
        return False

    def _links(self) -> Iterator[tuple[Path, Path]]:
        """The place and the original of each linked file and folder."""
        for top, original in self._originals.items():
            for path in (original, *contents_of(original)):
                place = top / path.relative_to(original)
                if self.is_linked(place) and not self._is_new(top, place):
                    yield place, path

    def linked_files(self) -> list[Path]:
        """The originals of the linked files, among them those within linked folders."""
        return [original for _, original in self._links() if not original.is_dir()]

    def copy_in(self, home: Path, name: str, folder: Path) -> None:
        """Copy a file or a folder from `home` to the run's folder, less whatever is linked or is new."""
        source = home / name
        if not source.is_dir():
            shutil.copy(source, prepare_new_file(folder, name))
            return
        _refuse_if_holding(source, folder, name)

        top = place_of(name)

        def is_left_out(inner: Path) -> bool:
            return self.is_linked(top / inner) or (self._is_new(top, top / inner) and not is_litter(inner))

        def left_out_among(parent: str, names: list[str]) -> list[str]:
            return [each for each in names if is_left_out(Path(parent, each).relative_to(source))]

        try:
            shutil.copytree(source, prepare_new_file(folder, name), ignore=left_out_among, dirs_exist_ok=True)
        except shutil.Error as error:  # an editor's lock is a link to nowhere, and its swap file may go at any moment
            if not all(is_litter(Path(path).relative_to(source)) for path, _, _ in error.args[0]):
                raise

    @contextlib.contextmanager
    def watching_originals(self) -> Iterator[None]:
        """Fail a run during which a linked file was changed. Nothing stops a program from writing through a link."""
        before = {path: file_digest(path) for path in self.linked_files()}

        def require_unchanged() -> None:
            changed = [path for path, digest in before.items() if file_digest(path) != digest]
            if changed:
                raise SimulatorError(changed_link_message(changed[0]))

        try:
            yield
        except SimulatorError:  # a program that fails may have written there too
            require_unchanged()
            raise
        require_unchanged()

    def link_in(self, folder: Path) -> None:
        """Make the links in the run's folder."""
        for place, original in self._originals.items():
            if not original.exists():
                raise SimulatorError(f"The linked file {original} is not there. Restore it, or remove it from link.")
            _refuse_if_holding(original, folder, str(place))
        for place, original in self._links():
            if original.is_dir():
                (folder / place).mkdir(parents=True, exist_ok=True)
            else:
                prepare_new_file(folder, str(place)).symlink_to(original)


def changed_link_message(path: str | Path) -> str:
    return (
        f"{path} is linked, and was changed while runs were using it. If the program writes to it, the original has "
        "been altered: restore it, and list it under files, so that each run gets a copy."
    )


def _refuse_if_holding(source: Path, folder: Path, name: str) -> None:
    if folder.resolve().is_relative_to(source.resolve()):
        raise SimulatorError(
            f'The folder "{name}" cannot be copied or linked into a run, since it contains the campaign\'s runs. '
            "List the files that the program needs, and not the whole folder."
        )
