# The hooks use the tools in .venv, so their versions are those of constraints.txt and of CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: reference
        name: write the manual's reference
        entry: .venv/bin/python docs/site/reference.py
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false
      - id: figures
        name: write the manual's measured figures
        entry: .venv/bin/python benchmarks/figures.py
        language: system
        types_or: [json, markdown]
        pass_filenames: false
