"""Runs the Python blocks of each page, and links the names of functions to the reference.

The pages stay plain Markdown, so that they also read well in the repository.
"""

from docutils import nodes
from sphinx.addnodes import pending_xref

import pyfditools as fdi

NOTEBOOK = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
MODULES = {"": fdi, "periodic.": fdi.periodic, "plants.": fdi.plants}
TARGETS = {
    written + name: f"pyfditools.{prefix}{name}"
    for prefix, module in reversed(MODULES.items())
    for name in module.__all__
    for written in ("", prefix)
    if name not in ("periodic", "plants")
}
# These are methods of a monitor, or arguments, more often than they are the functions.
TARGETS = {name: x for name, x in TARGETS.items() if name not in ("step", "series", "block")}
TARGETS |= {x: f"pyfditools.Monitor.{x}" for x in ("calibrate", "run", "export_c", "bound_noise")}


def run_blocks(app, page, source):
    if "\n```python\n" in source[0] and app.env.doc2path(page).suffix == ".md":
        source[0] = NOTEBOOK + source[0].replace("\n```python\n", "\n```{code-cell} ipython3\n")


def link_names(app, tree):
    for literal in list(tree.findall(nodes.literal)):
        linked = isinstance(literal.parent, pending_xref | nodes.reference | nodes.title)
        if not linked and (target := TARGETS.get(literal.astext())):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            link["refdoc"] = app.env.docname
            literal.replace_self(link)
            link += literal


def setup(app):
    app.connect("source-read", run_blocks)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
