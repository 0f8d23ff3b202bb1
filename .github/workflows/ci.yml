name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    # .ci/run installs Chromium with apt-get. Debian has it as a package, and Ubuntu only as a snap.
    container: python:3.13-bookworm
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the packaging checks clone this checkout
          persist-credentials: false
      - name: Let git clone a checkout that another user owns
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          git config --global --add safe.directory "$GITHUB_WORKSPACE/.git"
      - name: Install Python 3.11 for PyMC 5, beside the image's 3.13 for PyMC 6
        run: |
          apt-get update -qq
          apt-get install -y -qq python3.11-dev python3.11-venv
      - run: .ci/run
