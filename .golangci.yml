version: "2"

linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - exhaustive
    - forbidigo
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usetesting
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: the core is given the time, so that a seed replays it
        - pattern: ^rand\.(N|Int.*|Uint.*|Float.*|Perm|Shuffle|Read|Text|ExpFloat64|NormFloat64)$
          msg: the core draws from a seeded generator, so that a seed replays it
    depguard:
      # Imports point down the list in docs/architecture.md, never up.
      rules:
        leaves:
          files: ["**/vr/*.go", "**/protocol/*.go", "**/segment/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/wire
          deny:
            - pkg: github.com/viewlog/viewlog
              desc: vr, protocol and segment stand alone
        partition:
          files: ["**/partition/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/vr
          deny: &above
            - pkg: github.com/viewlog/viewlog
              desc: imports point down the package list
        coordinators:
          files: ["**/consumergroup/*.go", "**/txn/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/pattern
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/protocol
          deny: *above
        machines:
          files: ["**/internal/metadata/*.go", "**/internal/coord/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/protocol
          deny: *above
        node:
          files: ["**/internal/node/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/consumergroup
            - github.com/viewlog/viewlog/internal/coord
            - github.com/viewlog/viewlog/internal/latency
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/txn
            - github.com/viewlog/viewlog/vr
          deny: *above
        edges:
          files: ["**/internal/kafkaapi/*.go", "**/internal/httpapi/*.go", "**/internal/console/*.go", "**/internal/ingest/*.go", "**/internal/survey/*.go", "**/internal/metrics/*.go", "**/internal/peer/*.go", "**/internal/sim/*.go", "!$test"]
          deny:
            - pkg: github.com/viewlog/viewlog/internal/server
              desc: imports point down the package list
            - pkg: github.com/viewlog/viewlog/internal/cli
              desc: imports point down the package list
            - pkg: github.com/viewlog/viewlog/e2e
              desc: imports point down the package list
        cli:
          files: ["**/internal/cli/*.go", "!$test"]
          deny:
            - pkg: github.com/viewlog/viewlog/internal/server
              desc: logctl talks to the cluster as a client
            - pkg: github.com/viewlog/viewlog/internal/node
              desc: logctl talks to the cluster as a client
        core:
          files: ["**/vr/*.go", "**/partition/*.go", "**/consumergroup/*.go", "**/txn/*.go", "**/internal/metadata/*.go", "**/internal/coord/*.go", "**/internal/node/*.go", "!$test"]
          deny:
            - pkg: os$
              desc: only segment touches files
            - pkg: net$
              desc: the core has no sockets
            - pkg: github.com/prometheus
              desc: the core keeps plain counters, which internal/metrics reads
            - pkg: crypto/rand
              desc: the core draws from a seeded generator
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^(vr|segment|partition|consumergroup|txn|protocol|internal/(node|coord|latency|metadata|sim|wire|memfs))/
      - linters: [forbidigo]
        path: _test\.go$

formatters:
  enable:
    - gofmt
