name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      # The tests need Debian 12, and root for network namespaces and BPF. The files belong to the runner's user.
      - run: >
          docker run --rm --privileged --volume "$PWD:/xbabel"
          --env GIT_CONFIG_COUNT=1 --env GIT_CONFIG_KEY_0=safe.directory --env GIT_CONFIG_VALUE_0=/xbabel
          debian:12 /xbabel/.ci/run
