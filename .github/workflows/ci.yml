name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/run needs root on Debian, and two Pythons. This image has 3.12 beside Debian's 3.11.
    container:
      image: python:3.12-bookworm
      options: --init
    steps:
      - uses: actions/checkout@v7
      - name: Let Debian's Python make environments
        run: apt-get update -qq && apt-get install -y -qq python3.11-venv
      - run: bash .ci/run
