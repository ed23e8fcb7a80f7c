"""MkDocs hooks for the pages that are not files in docs/: the READMEs, and the reference from docstrings."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import rigidex
from rigidex.search.presets import DEFAULT_THRESHOLD

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
READMES = {
    "index.md": ROOT / "README.md",
    "samples.md": ROOT / "datasets/README.md",
    "benchmarks.md": ROOT / "benchmarks/README.md",
}
# Code comes first, so that what only looks like a link inside it is passed over.
_CODE_OR_LINK = re.compile(r"^```.*?^```|(!?)\[([^]]*)\]\(([\w./-]+)(#[\w-]+)?\)", re.MULTILINE | re.DOTALL)

log = logging.getLogger("mkdocs.hooks.pages")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {name: path.read_text(encoding="utf-8") for name, path in READMES.items()}
    pages["api-reference.md"] = _reference(
        "API reference", "rigidex", ["search.keywords.Options", *_names(rigidex.__all__)]
    )
    pages["api-invariants.md"] = _reference(
        "API reference: invariants", "rigidex.invariants", _names(rigidex.invariants.__all__)
    )
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the checkout. One that leads to no page of the site becomes the file's path."""
    name = page.file.src_uri
    folder = READMES.get(name, DOCS / name).parent
    page_of = {path: name for name, path in READMES.items()}

    def relinked(found: re.Match[str]) -> str:
        image, text, path, anchor = found.groups("")
        if not path:
            return found[0]
        target = (folder / path).resolve()
        if target in page_of or target.is_relative_to(DOCS):
            return f"{image}[{text}]({page_of.get(target) or target.relative_to(DOCS).as_posix()}{anchor})"
        if not target.exists():
            log.warning(f"{name} links to {path}, which does not exist")
        place = target.relative_to(ROOT).as_posix()
        return f"`{place}`" if place.endswith(text.strip("`")) else f"{text} (`{place}`)"

    if name == "api.md":
        names = "|".join(_names(rigidex.__all__))
        markdown = re.sub(rf"(?<!\[)`({names})`", r"[`\1`][rigidex.\1]", markdown)
    return _CODE_OR_LINK.sub(relinked, markdown)


def on_page_content(html: str, **_: object) -> str:
    """Signatures come from the source, where this default has a name."""
    return html.replace("DEFAULT_THRESHOLD", f"{DEFAULT_THRESHOLD:g}")


def _names(public: list[str]) -> list[str]:
    """Functions, then classes, then errors."""
    names = [name for name in public if name not in ("invariants", "KINDS")]
    return sorted(names, key=lambda name: (name.endswith(("Error", "Warning")), name[0].isupper()))


def _reference(title: str, module: str, names: list[str]) -> str:
    introduction = f"::: {module}\n    options: {{members: false, show_root_heading: false}}"
    return "\n\n".join([f"# {title}", introduction, *(f"::: {module}.{name}" for name in names)])
