# The hooks are the project's own scripts, so they use the versions in constraints.txt.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: scripts/lint
        entry: scripts/lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: test
        name: scripts/test
        entry: scripts/test
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
