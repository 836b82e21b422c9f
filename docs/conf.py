"""Settings for Sphinx, and the directives that make the tables of flags and names from the code."""

from importlib import import_module

from docutils import nodes
from docutils.parsers.rst import Directive

import qiskit_magic
from qiskit_magic.cli.options import build_parser

project = "qiskit-magic"
release = qiskit_magic.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_show_copyright = False
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_use_ivar = True


class CommandHelp(Directive):
    """The text of ``qiskit-magic --help``."""

    def run(self):
        """Return it as a literal block."""
        return [nodes.literal_block(text=build_parser().format_help(), language="text")]


class PublicNames(Directive):
    """A table of a module's public names, and then the documentation of each."""

    required_arguments = 1

    def run(self):
        """Hand the names to autosummary and autodoc."""
        module = self.arguments[0]
        names = set(import_module(module).__all__)
        if module != "qiskit_magic":
            names -= set(qiskit_magic.__all__)
        lines = [
            "```{eval-rst}",
            f".. currentmodule:: {module}\n\n.. autosummary::\n   :nosignatures:\n",
            *(f"   {name}" for name in sorted(names, key=str.lower)),
            f"\n.. automodule:: {module}\n   :imported-members:",
            f"   :members: {', '.join(sorted(names))}",
            "```",
        ]
        holder = nodes.container()
        self.state.nested_parse("\n".join(lines).splitlines(), self.content_offset, holder)
        return holder.children


def setup(app):
    """Add the directives."""
    app.add_directive("command-help", CommandHelp)
    app.add_directive("public-names", PublicNames)
