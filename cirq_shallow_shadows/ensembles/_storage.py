"""Settings in files."""

from cirq_shallow_shadows._base._archive import Archive, ArchiveParts
from cirq_shallow_shadows.ensembles._ensemble import Settings


def stored(settings: Settings) -> ArchiveParts:
    return settings._archive_parts_()


def settings_from_archive(archive: Archive) -> Settings:
    return Settings._from_archive_(archive)
