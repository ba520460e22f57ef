"""Sphinx settings. The notebooks run during the build, and an error in one fails it."""

project = "pyfditools"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme, html_title, html_show_copyright = "furo", project, False

default_role = "py:obj"
autodoc_typehints = "none"
templates_path = ["templates"]
napoleon_use_ivar, napoleon_use_rtype = True, False

myst_heading_anchors = 2
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 600
