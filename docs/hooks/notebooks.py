"""Show each notebook as a page, with the outputs that it was stored with. Nothing is executed.

Links between the manual and the notebooks are written as paths in the repository, so that they work on GitHub. Here
they are rewritten for the site.
"""

import re
from pathlib import Path

from jinja2 import DictLoader
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
LISTING = "notebooks.md"

# nbconvert's Markdown, with printed text set apart from code, and tables left as HTML.
TEMPLATE = """
{% extends "index.md.j2" %}
{% block stream %}
<pre class="output">{{ output.text | strip_ansi | e }}</pre>
{% endblock %}
{% block data_text scoped %}
<pre class="output">{{ output.data["text/plain"] | strip_ansi | e }}</pre>
{% endblock %}
{% block data_html scoped %}
<div class="output" style="text-align: right">{{ output.data["text/html"] }}</div>
{% endblock %}
"""


def page_of(notebook: Path) -> str:
    return f"notebooks/{notebook.stem}.md"


def on_config(config: MkDocsConfig) -> None:
    """Make the listing's entry in the navigation a section, with every notebook in it."""
    for section in config.nav:
        [entries] = section.values()
        if isinstance(entries, list) and {"Notebooks": LISTING} in entries:
            pages = [{"Overview": LISTING}, *map(page_of, NOTEBOOKS)]
            entries[entries.index({"Notebooks": LISTING})] = {"Notebooks": pages}


def on_files(files: Files, config: MkDocsConfig) -> None:
    exporter = MarkdownExporter(extra_loaders=[DictLoader({"page": TEMPLATE})], template_file="page")
    for notebook in NOTEBOOKS:
        markdown, resources = exporter.from_filename(str(notebook), {"output_files_dir": notebook.stem})
        markdown = re.sub(r"\]\((\w+)\.ipynb", r"](\1.md", markdown.replace("](../docs/", "](../"))
        markdown = markdown.replace("![png](", "![The figure that the code above draws](")
        files.append(File.generated(config, page_of(notebook), content=markdown))
        for name, image in resources["outputs"].items():
            files.append(File.generated(config, f"notebooks/{name}", content=image))


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"\.\./notebooks/(\w+)\.ipynb", r"notebooks/\1.md", markdown)
