"""How Sphinx makes a site of README.md and these pages, which stay plain Markdown.

`scripts/manual` runs it. The site needs no network: its formulas are MathML.
"""

import inspect
import re
from pathlib import Path

import click
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import sweep
from sweep.cli.commands import main

project = html_title = "ratesweep"
version = sweep.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = smartquotes = False
suppress_warnings = ["misc.highlighting_failure", "ref.python"]  # a word that names two fields

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True

_ROOT = Path(__file__).parent.parent
_log = logging.getLogger(__name__)


def setup(app):
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _keep_mathematics, priority=900)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))


def _complete(app, name, source):
    def unless_folder(link):
        return link[1] if (_ROOT / name).parent.joinpath(link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^]]+)\]\(([\w./-]+)\)", unless_folder, source[0])  # a site has none
    if name == root_doc:
        source[0] += _contents(source[0])
    elif name == "docs/reference":
        source[0] += "".join(_reference())


def _contents(readme):
    """The pages in the groups of the README. Sphinx refuses a page that is in none."""
    tables = []
    for group, text in re.findall(r"^### (.*)\n((?:\n|- .*\n)+)", readme, re.MULTILINE):
        pages = "\n".join(re.findall(r"\((docs/[\w-]+\.md)\)", text))
        tables.append(f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n\n{pages}\n```\n")
    return "".join(tables)


def _reference():
    members = {name: getattr(sweep, name) for name in sweep.__all__}
    for heading, belongs in [
        ("Functions", lambda each, home: home == "api"),
        ("The language of methods", lambda each, home: home not in ("api", "results", "errors")),
        ("Results and errors", lambda each, home: home in ("results", "errors")),
    ]:
        yield f"\n## {heading}\n"
        for name, each in members.items():
            if belongs(each, f"{each.__module__}.".split(".")[1]):
                yield f"\n```{{eval-rst}}\n{_directive(name, each)}\n```\n"
    yield "\n## Commands\n"
    parent = click.Context(main, info_name="sweep", terminal_width=88, max_content_width=88)
    for name in main.list_commands(parent):
        command = main.get_command(parent, name)
        text = command.get_help(click.Context(command, parent, name))
        yield f"\n### sweep {name}\n\n```text\n{text}\n```\n"


def _directive(name, member):
    if inspect.isfunction(member):
        return f".. autofunction:: sweep.{name}"
    if inspect.isclass(member) and member.__module__.startswith("sweep."):
        # The members of the language's classes are for the analyses, and not for users.
        members = "\n   :members:\n   :undoc-members:" * (".results." in member.__module__)
        return f".. autoclass:: sweep.{name}{members}"
    return f".. py:data:: sweep.{name}\n\n   {_DATA.get(name, '')}"


_DATA = {
    "f": "The default function, which is m-strongly convex and L-smooth.",
    "Scalar": "The type of a parameter as a recurrence sees it: something to do arithmetic with.",
}


def _keep_mathematics(app, what, name, member, options, lines):
    """In a docstring's words, |x| is a length and x* a minimiser. Sphinx would read markup."""
    is_example = False
    for i, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example:
            marks = r"``.*?``|`.*?`|\*\*\w+\*\*|\\.|^\s*\* |([|*])"
            lines[i] = re.sub(marks, lambda found: "\\" * bool(found[1]) + found[0], line)


def _write_formula(writer, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        _log.warning("a formula has the unknown command %s", unknown[0], location=node)
    writer.body.append(f"<p>{mathml}</p>" if is_block else mathml)
    raise nodes.SkipNode
