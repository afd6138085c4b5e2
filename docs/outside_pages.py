"""A MkDocs hook that adds the README, the notebooks and other files from outside `docs/`.

Links are written to work in the repository. The hook redirects them to the site's pages.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
# Each file's path in the repository, and its path on the site.
COPIES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "CITATION.cff": "CITATION.txt",
    "LICENSE": "LICENSE.txt",
}
NOTEBOOKS = {
    f"notebooks/{path.name}": f"notebooks/{path.stem}.md"
    for path in sorted(ROOT.glob("notebooks/*.ipynb"))
}
ORIGINS = {page: origin for origin, page in (COPIES | NOTEBOOKS).items()}
DESTINATIONS = COPIES | NOTEBOOKS | {"notebooks": min(NOTEBOOKS.values())}
RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the copies, and each notebook as a page with its stored output."""
    contents = {page: (ROOT / origin).read_bytes() for origin, page in COPIES.items()}
    for origin, page in NOTEBOOKS.items():
        contents[page], resources = MarkdownExporter().from_filename(
            ROOT / origin, {"unique_key": Path(origin).stem}
        )
        contents |= {f"notebooks/{n}": x for n, x in resources["outputs"].items()}
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Redirect the page's links from places in the repository to places on the site."""
    here = page.file.src_uri
    folder = posixpath.dirname(ORIGINS.get(here, f"docs/{here}"))

    def redirect(link: re.Match) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        target = DESTINATIONS.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    # GitHub needs a bar escaped in a table's code, where MkDocs would show the backslash.
    markdown = re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), markdown)
    return RELATIVE_LINK.sub(redirect, markdown)
