title: votelab
author: the votelab contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, notebooks, handouts, "**.ipynb_checkpoints"]

execute:
  # book/_ext/static_outputs.py runs the teaching chapters, so that it can share runs with the tests.
  execute_notebooks: "off"
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

# book/_ext/repository.py adds the repository and the buttons for Binder and Colab when the address is known.
repository:
  url: ""
launch_buttons:
  binderhub_url: ""
  colab_url: ""

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx_exercise
    - sphinx-mathjax-offline
  local_extensions:
    edition: book/_tools  # first, because the others import from its folder
    api_pages: book/_ext
    chapter_layout: book/_ext
    downloads: book/_ext
    exercises: book/_ext
    glossary: book/_ext
    ledger_page: book/_ext
    repository: book/_ext
    search: book/_ext
    static_outputs: book/_ext
    thumbnails: book/_ext
  config:
    viewcode_follow_imported_members: false  # book/_ext/api_pages.py does that
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_class_signature: mixed
    napoleon_use_ivar: true
    napoleon_use_param: false  # or a description that several share is repeated for each
    napoleon_use_rtype: false
    napoleon_preprocess_types: true
    html_static_path: [book/_static]
    templates_path: [book/_templates]
    html_css_files: [votelab.css, [print.css, {media: print}]]
    html_js_files: [votelab.js, answers.js, controls.js, downloads.js, glossary.js, print.js]
    copybutton_selector: "div:not(.output) > div.highlight > pre"
    copybutton_exclude: ".gp, .go, .gt, .gr, .viewcode-back"  # prompts, output and links
    mathjax3_config:
      options: {menuOptions: {settings: {inTabOrder: false}}}
    html_context: {default_mode: auto}
    html_sidebars:  # the list of chapters takes most of the time that a page of source needs
      "_modules/**": [navbar-logo.html, search-button-field.html]
    html_theme_options:
      navbar_persistent: []  # or search shows twice and the phone menu fails
    myst_heading_anchors: 2
    nb_ipywidgets_js: {}
    nb_merge_streams: true
    nb_mime_priority_overrides:
      - [html, application/vnd.jupyter.widget-view+json, null]
