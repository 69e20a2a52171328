name: receiver
on: [push, pull_request]

jobs:
  verify:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install
        # Set this repository variable to where you get derotate, pinned: git+https://HOST/derotate.git@TAG
        env:
          DEROTATE_URL: ${{ vars.DEROTATE_URL }}
        run: |
          sudo apt-get update && sudo apt-get install -y iverilog
          pip install pytest "derotate @ $DEROTATE_URL"
      - name: Generate
        run: derotate generate design.toml --top rx_core --out generated
      - name: Test
        run: pytest --junitxml=junit.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: |
            junit.xml
            derotate-out
