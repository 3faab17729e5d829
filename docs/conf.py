"""Sphinx's settings. Build the manual with ``sphinx-build -W docs build/manual``."""

import re

project = "skfem-dgms"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Links to headings are written as on GitHub, so that each page also reads as plain Markdown.
myst_heading_anchors = 3

# In a docstring, `name` links to the public name if there is one.
default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# The docstrings give shapes, which say more than the annotations.
autodoc_typehints = "none"
napoleon_google_docstring = False
# Types are shapes such as "(N,) array", and are not to be looked up as names.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "alabaster"
html_theme_options = {"page_width": "1180px", "body_max_width": "none", "show_powered_by": False}
html_show_copyright = False


def add_contents(app, page, source):
    """Make the lists of index.md the table of contents, so that the order is written once."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = "\n".join(re.findall(r"^- \[.*?\]\(([\w-]+)\.md\)", section, re.MULTILINE))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def is_bare_field(app, what, name, member, skip, options):
    """Leave out a named tuple's fields, which its own docstring describes."""
    return (member.__doc__ or "").startswith("Alias for field") or None


def setup(app):
    app.connect("autodoc-skip-member", is_bare_field)
    app.connect("source-read", add_contents)
