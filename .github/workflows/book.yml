name: Test and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python run.py lint
      - run: .ci/install
      - run: .venv/bin/pip install --editable ".[grading]"
      # The build reuses the tests' runs of the chapters, and the browser tests need the build.
      - run: python run.py test --ignore=tests/browser
      # This builds the site, with GITHUB_REPOSITORY for its buttons, and puts the PDF in it.
      - run: python run.py pdf
      - run: npm install --prefix tests/browser --no-package-lock
      - run: python run.py test tests/browser
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  colab:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install uv
      - run: .ci/colab

  # These runs have not been tried, so publishing does not wait for them.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
          cache: pip
      - run: python run.py book
      - run: python run.py test

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5

  # Colab opens notebooks only from a repository, so its copies get a branch of their own.
  publish-for-colab:
    if: github.event_name == 'push'
    needs: [test, colab]
    runs-on: ubuntu-latest
    timeout-minutes: 15
    concurrency: colab
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python run.py notebooks --colab "$GITHUB_REPOSITORY" --out "$RUNNER_TEMP/colab"
      - run: .ci/publish-colab "$RUNNER_TEMP/colab"
