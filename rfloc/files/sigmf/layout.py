"""Find each AP's files in what the user named: a folder, an archive, a collection or one file."""

import re
from pathlib import Path
from urllib.parse import unquote

from rfloc.base.errors import RflocError
from rfloc.base.text import folded, quoted
from rfloc.files.channels.recording import CHANNELS
from rfloc.files.sigmf.dataset import Track
from rfloc.files.sigmf.member import ARCHIVE_SUFFIXES, Member, archive_members, folder_members
from rfloc.files.sigmf.metadata import (
    COLLECTION,
    DATA,
    META,
    REST,
    Header,
    read_collection,
    read_header,
)
from rfloc.files.sigmf.omissions import named_datatype, sigmf_track, with_antennas
from rfloc.files.sigmf.wav import WAV_SUFFIXES, wav_track
from rfloc.site.schema import Site

RAW_SUFFIXES = (
    ".dat", ".bin", ".raw", ".iq", ".cfile", ".cf32", ".fc32", ".cs16", ".sc16", ".cs8", ".cu8",
    DATA,
)  # fmt: skip
# Of several files with one name, the last of these counts.
SUFFIXES = (CHANNELS, *WAV_SUFFIXES, *ARCHIVE_SUFFIXES, META, COLLECTION)

_ANTENNA = re.compile(r"(.+)[._-](?:ch)?([0-9]{1,3})", re.IGNORECASE)  # ap0.01, ap0_ch1


def holds_samples(path: Path) -> bool:
    """Whether a path is taken for a recording, rather than for a table, a log or a channel file."""
    name = path.name.lower()
    return not path.is_file() or ".sigmf" in name or name.endswith((*RAW_SUFFIXES, *SUFFIXES))


class Layout:
    """The recordings at a path. Each has a name, and one track or one for each antenna."""

    def __init__(self, members: dict[str, Member], raw: str | None = None) -> None:
        self._members = {folded(name): member for name, member in members.items()}
        self._raw = raw
        self.renamed: dict[str, str] = {}  # by AP, a recording whose name only contains its id
        self.files: dict[str, list[str]] = {}  # by recording
        for suffix in RAW_SUFFIXES if raw else SUFFIXES:
            for name in self._members:
                if name.endswith(suffix) and not self._is_empty(name):
                    self.files[name.removesuffix(suffix)] = [name]

    @classmethod
    def at(cls, path: Path, site: Site, raw: str | None) -> "Layout":
        if not path.exists():
            raise RflocError(f"{path} does not exist; give the folder of a recording")
        name = folded(path.name)
        if path.is_dir():
            layout = cls(folder_members(path), raw)
        elif raw:
            layout = cls({name: Member.of_file(path)}, raw)
            layout.files = {folded(path.stem): [name]}
        elif name.endswith(ARCHIVE_SUFFIXES):
            layout = cls(archive_members(Member.of_file(path)))
        else:
            layout = cls(folder_members(path.parent))
            layout._keep_only(name)
        layout._group(site)
        layout._find_ids(site)
        if len(layout.files) == 1 and not layout.by_ap(site) and name.endswith(ARCHIVE_SUFFIXES):
            layout.files = {name.rpartition(".sigmf")[0]: next(iter(layout.files.values()))}
        if not layout.files:
            raise RflocError(
                f"{path} holds no raw file; their names end in one of {' '.join(RAW_SUFFIXES)}"
                if raw
                else f"{path} holds no SigMF or WAV recording with samples; give a folder with "
                f"<ap id>{META} or .wav files, or for bare samples name their type with --raw"
            )
        return layout

    def by_ap(self, site: Site) -> dict[str, str]:
        """The recording that is named for each AP, in the site's order."""
        names = {folded(unquote(name)): name for name in self.files} | {n: n for n in self.files}
        return {
            ap.id: names[folded(ap.id)] for ap in site.aps if folded(ap.id) in names
        } or self.renamed

    def tracks(self, recording: str, antennas: int) -> list[Track]:
        """A recording's tracks. One file that does not say otherwise holds all `antennas`."""
        files = self.files[recording]
        if self._raw:
            header = Header(channels=antennas if len(files) == 1 else 1)
            datatype = named_datatype(self._raw, "--raw")
            return [Track(self._members[name], None, header, datatype) for name in files]
        tracks = [track for name in files for track in self._open(name)]
        return tracks if tracks[1:] else [with_antennas(tracks[0], antennas)]

    def channel_file(self, recording: str) -> Path | None:
        """The file of a recording that holds channels alone."""
        name = self.files[recording][0]
        if not name.endswith(CHANNELS) or self._raw:
            return None
        if (member := self._members[name]).offset or member.spool:
            raise RflocError(f"{member.label} cannot be read inside an archive; unpack it")
        return member.path

    def _is_empty(self, name: str) -> bool:
        """Whether a recorder was stopped, or its disk was full, before its first snapshot."""
        data = self._members.get(name.removesuffix(META) + DATA)
        return self._members[name].size == 0 or (data is not None and data.size == 0)

    def _open(self, name: str) -> list[Track]:
        member = self._members[name]
        if name.endswith(CHANNELS):
            raise RflocError(f"{member.label} is named for none of the site's APs; rename it")
        if name.endswith(WAV_SUFFIXES):
            return [wav_track(member)]
        if name.endswith(META):
            header, stem = read_header(member), name.removesuffix(META)
            others = [stem + suffix for suffix in RAW_SUFFIXES if stem + suffix in self._members]
            data = header.dataset or (others[0] if len(others) == 1 else stem + DATA)
            return [sigmf_track(self._beside(member, data), member, header)]
        if name.endswith(COLLECTION):
            streams = [folded(stream + META) for stream in read_collection(member)]
            for stream in streams:
                self._beside(member, stream)
            return [track for stream in streams for track in self._open(stream)]
        inner = Layout(archive_members(member))
        whole = [file for (file,) in inner.files.values() if file.endswith(COLLECTION)]
        whole = whole or [file for (file,) in inner.files.values() if file.endswith(META)]
        if len(whole) != 1:
            raise RflocError(
                f"{member.label} holds {len(whole)} recordings, where one AP's was expected; "
                "give the archive itself, not its folder"
            )
        return inner._open(whole[0])

    def _beside(self, member: Member, name: str) -> Member:
        if (found := self._members.get(folded(name))) is None:
            raise RflocError(
                f"{member.label} needs the file {quoted(name)} beside it; copy that too"
            )
        return found

    def _keep_only(self, name: str) -> None:
        """Narrow a folder to the file that the user named, and the streams if it lists some."""
        known = name.endswith((META, DATA, COLLECTION, *WAV_SUFFIXES))
        stems = [name.rpartition(".")[0] + end for end in ("", REST)] if known else []
        stems += [name.removesuffix(CHANNELS)] * name.endswith(CHANNELS)
        if name.endswith(COLLECTION) and name in self._members:
            stems += map(folded, read_collection(self._members[name]))
        self.files = {stem: self.files[stem] for stem in stems if stem in self.files}

    def _group(self, site: Site) -> None:
        """Join the files of one AP's antennas, whether a collection or their names say so."""
        named = set(self.by_ap(site).values())
        for stem, files in list(self.files.items()):
            if files[0].endswith(COLLECTION):
                streams = set(map(folded, read_collection(self._members[files[0]])))
                lists_aps = stem not in named and streams & named
                for dropped in {stem} if lists_aps else streams - named - {stem}:
                    self.files.pop(dropped, None)
        antennas = [
            (int(match[2]), match[1], stem)
            for stem in self.files
            if stem not in named and (match := _ANTENNA.fullmatch(stem))
        ]
        ids = {folded(ap.id) for ap in site.aps} - named
        for _, ap, stem in sorted(antennas):
            if ap in ids:
                self.files.setdefault(ap, []).extend(self.files.pop(stem))

    def _find_ids(self, site: Site) -> None:
        """Where no name is an AP's id, take those that hold one: `ap0_5800000000Hz_12-00-00`."""
        if self.by_ap(site):
            return
        found = []
        for ap in site.aps:
            # A bare number may be part of a date, unless the name starts with it.
            before = "^" if ap.id.isdigit() else r"(?<![^\W_])"
            pattern = re.compile(rf"{before}{re.escape(folded(ap.id))}(?![^\W_])")
            found += [(ap.id, stem) for stem in self.files if pattern.search(stem)]
        if len(dict(found)) == len({stem for _, stem in found}) == len(found):
            self.renamed = dict(found)
