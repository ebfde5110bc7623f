"""Where data files are: embedded with the package, or downloaded against a pinned hash."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

from votelab._core.errors import InputError

_TIMEOUT = (4, 30)  # seconds to connect, and between bytes


class DataUnavailableError(InputError):
    """A data file is neither on this machine nor downloadable."""


def embedded(name: str) -> Path:
    here = Path(__file__).parent
    # A wheel carries data/ inside the package; a checkout keeps it at the top.
    folder = here / "_embedded" if (here / "_embedded").is_dir() else here.parents[1] / "data"
    return folder / name


@dataclass(frozen=True)
class Download:
    name: str
    url: str
    sha256: str

    def fetch(self) -> Path:
        """Look in ``VOTELAB_DATA``, then in the user's cache, then download to the cache."""
        folder = os.environ.get("VOTELAB_DATA")
        if folder and (local := Path(folder).expanduser() / self.name).is_file():
            if pooch.file_hash(str(local)) != self.sha256:
                raise InputError(
                    f"{local} is not the expected file: its SHA-256 is not {self.sha256}. "
                    f"Replace it with {self.url}"
                )
            return local
        cache = pooch.os_cache("votelab")
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
        try:
            path = pooch.retrieve(self.url, self.sha256, self.name, cache, downloader=downloader)
        except (OSError, ValueError) as error:
            cause = "it has the wrong hash" if type(error) is ValueError else type(error).__name__
            raise DataUnavailableError(
                f"Could not download {self.name} ({cause}). Save {self.url} as "
                f"{cache / self.name}, or under that name in the folder that VOTELAB_DATA names."
            ) from None
        return Path(path)
