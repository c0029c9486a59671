# The linters of .ci/run, from the active environment: pip install --group lint
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        entry: cython-lint
        language: system
        files: \.(pyx|pxi|pxd)$
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^roughrde/
        pass_filenames: false
