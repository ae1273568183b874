"""Sphinx's settings. build.py gathers the pages that they apply to."""

from ppl_prognostics import __version__

project, release, copyright = "ppl-prognostics", __version__, "the ppl-prognostics authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # they are stored with their outputs, and `make examples` runs them

autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "signature", True
napoleon_use_ivar, napoleon_google_docstring, napoleon_use_rtype = True, False, False
python_maximum_signature_line_length, python_use_unqualified_type_names = 90, True
toc_object_entries_show_parents = "hide"

html_theme, html_title, html_show_sourcelink = "pydata_sphinx_theme", project, False
html_theme_options = {"header_links_before_dropdown": 6, "navbar_align": "left"}
html_sidebars = {"index": []}
