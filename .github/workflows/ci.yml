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
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      # A hosted runner has no data folder, so the tests on real files skip. Any other skip fails.
      - run: .ci/run
      - name: The committed reference is current
        run: git diff --exit-code
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/site
