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
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # One check installs from this clone's git URL.
      - uses: actions/setup-python@v5
        with:
          # Python 3.11 gets PyMC 5, and 3.13 gets PyMC 6.
          python-version: |
            3.11
            3.13
          cache: pip
      - run: bash .ci/run
