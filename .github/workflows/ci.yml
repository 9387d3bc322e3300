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
    timeout-minutes: 25
    # .ci/run installs Debian's packages, as root.
    container:
      image: debian:bookworm
      options: --init # Reaps the servers that the tests kill.
    steps:
      # Without git, the checkout would be an archive with no history.
      - name: Install git and Python
        run: |
          apt-get update -qq
          apt-get install -qq --no-install-recommends ca-certificates git python3 python3-venv
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The tests run released versions from the history.
          persist-credentials: false
      # The workspace belongs to the runner's user, and git distrusts another's repository.
      - name: Trust the checkout
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          git config --global --add safe.directory "$GITHUB_WORKSPACE/.git"
      - run: .ci/run
