"""MkDocs hooks that bring the READMEs, and the files that pages link to, into the site."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
LINKED = (
    "conf/**/*.yaml",
    "notebooks/*.ipynb",
    "lab/worlds.txt",
    "benchmarks/rhime_side.py",
    "LICENSE",
    "CITATION.cff",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The README is the home page."""
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text().replace("](docs/", "](")))
    lab = (ROOT / "lab/README.md").read_text().replace("](../docs/", "](../")
    files.append(File.generated(config, "lab/README.md", content=lab))
    for path in (path for pattern in LINKED for path in ROOT.glob(pattern)):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """In the site, the repository's root and its docs are one folder."""
    if page.file.src_uri.startswith("lab/"):
        return markdown
    to_docs = "../" * page.file.src_uri.count("/")
    return markdown.replace(f"]({to_docs}../", f"]({to_docs}")
