"""Make the package's description from the README, whose relative links and picture work only in the source tree."""

import re
from pathlib import Path

from hatchling.metadata.plugin.interface import MetadataHookInterface

PICTURE = re.compile(r"^!\[[^\]]*\]\((?!\w+:)[^)]*\)\n+", re.MULTILINE)
LINK = re.compile(r"\[(?P<text>[^\]]+)\]\((?!\w+:)(?P<path>[^)#]+)[^)]*\)")
WHERE_THE_FILES_ARE = "\nThe files named here are in the source distribution, and in any clone.\n"


class Description(MetadataHookInterface):
    """Leaves out the picture, and turns each link into its text followed by the file's name."""

    def update(self, metadata: dict) -> None:
        readme = Path(self.root, "README.md").read_text(encoding="utf-8")
        text = LINK.sub(r"\g<text> (`\g<path>`)", PICTURE.sub("", readme))
        metadata["readme"] = {"content-type": "text/markdown", "text": text + WHERE_THE_FILES_ARE}
