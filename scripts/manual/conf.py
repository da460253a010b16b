"""Sphinx's settings."""

from importlib.metadata import version as _version

project = "rsma-env"
release = _version("rsma-env")

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "manual.formulas",
    "manual.cross_links",
    "manual.docstrings",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # as on GitHub, "$5 or $6" is no formula
myst_heading_anchors = 4
smartquotes = False  # it would turn the dashes of --flag into one

default_role = "literal"
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more than "ndarray"
autodoc_inherit_docstrings = True  # or `Task` would lack the declarations, which a base class holds
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "rsma-env"
pygments_dark_style = "github-dark"
copybutton_exclude = ".gp, .go"  # an example's prompts and output
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_js_files = ["manual.js"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
html_use_index = False
