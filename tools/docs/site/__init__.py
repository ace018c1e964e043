"""Build the manual as a site, with Sphinx. Its settings are in docs/conf.py.

The pages in docs/ are plain Markdown, so that they read well as files. `sources` copies them to a temporary folder and
adds what Sphinx needs: the sidebar (`navigation`), a page for each public name (`api_pages`), and a page for each
linked file of the repository (`linked_files`). The other modules are Sphinx extensions.
"""
