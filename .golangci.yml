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
      # Imports point down the list in docs/architecture.md, never up. Each rule names packages,
      # and all that they may import from this module. Tests may import anything.
      rules:
        e2e:
          files: ["**/e2e/*.go", "**/e2e/*/*.go", "**/e2e/internal/*/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/consumergroup
            - github.com/viewlog/viewlog/e2e/internal/
            - github.com/viewlog/viewlog/internal/bench
            - github.com/viewlog/viewlog/internal/bytesize
            - github.com/viewlog/viewlog/internal/kafkadial
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/internal/peer
            - github.com/viewlog/viewlog/internal/server
            - github.com/viewlog/viewlog/internal/testca
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/txn
          deny: &above
            - pkg: github.com/viewlog/viewlog
              desc: imports point down the package list
        broker:
          files: ["**/cmd/broker/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/auth
            - github.com/viewlog/viewlog/internal/certs
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/internal/server
            - github.com/viewlog/viewlog/internal/version
          deny: *above
        logctl:
          files: ["**/cmd/logctl/*.go", "**/internal/cli/*.go", "**/internal/bench/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/bench
            - github.com/viewlog/viewlog/internal/bytesize
            - github.com/viewlog/viewlog/internal/certs
            - github.com/viewlog/viewlog/internal/cli
            - github.com/viewlog/viewlog/internal/kafkaapi/ownapi
            - github.com/viewlog/viewlog/internal/kafkadial
            - github.com/viewlog/viewlog/internal/keyfile
            - github.com/viewlog/viewlog/internal/plaintext
            - github.com/viewlog/viewlog/internal/version
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
          deny: *above
        server:
          files: ["**/internal/server/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/auth
            - github.com/viewlog/viewlog/internal/certs
            - github.com/viewlog/viewlog/internal/console
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/httpapi
            - github.com/viewlog/viewlog/internal/ingest
            - github.com/viewlog/viewlog/internal/kafkaapi
            - github.com/viewlog/viewlog/internal/keyfile
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/metrics
            - github.com/viewlog/viewlog/internal/netconn
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/internal/peer
            - github.com/viewlog/viewlog/internal/survey
            - github.com/viewlog/viewlog/internal/version
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
          deny: *above
        simulator:
          files: ["**/internal/sim/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/consumergroup
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/memfs
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/txn
            - github.com/viewlog/viewlog/vr
          deny: *above
        observers:
          files: ["**/internal/console/*.go", "**/internal/metrics/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/auth
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/kafkaapi
            - github.com/viewlog/viewlog/internal/latency
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/internal/survey
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
          deny: *above
        edges:
          files: ["**/internal/kafkaapi/*.go", "**/internal/httpapi/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/consumergroup
            - github.com/viewlog/viewlog/internal/auth
            - github.com/viewlog/viewlog/internal/budget
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/ingest
            - github.com/viewlog/viewlog/internal/kafkaapi/ownapi
            - github.com/viewlog/viewlog/internal/latency
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/netconn
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/internal/plaintext
            - github.com/viewlog/viewlog/internal/quota
            - github.com/viewlog/viewlog/internal/survey
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/txn
            - github.com/viewlog/viewlog/vr
          deny: *above
        callers:
          files: ["**/internal/ingest/*.go", "**/internal/survey/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/auth
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/node
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
          deny: *above
        policies:
          files: ["**/internal/auth/*.go", "**/internal/quota/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/metadata
          deny: *above
        node:
          files: ["**/internal/node/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/consumergroup
            - github.com/viewlog/viewlog/internal/coord
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/latency
            - github.com/viewlog/viewlog/internal/metadata
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/txn
            - github.com/viewlog/viewlog/vr
          deny: *above
        machines:
          files: ["**/internal/coord/*.go", "**/internal/coord/coordtest/*.go", "**/internal/metadata/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/partition
            - github.com/viewlog/viewlog/protocol
          deny: *above
        coordinators:
          files: ["**/consumergroup/*.go", "**/txn/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/pattern
            - github.com/viewlog/viewlog/protocol
          deny: *above
        partition:
          files: ["**/partition/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/errcode
            - github.com/viewlog/viewlog/internal/wire
            - github.com/viewlog/viewlog/protocol
            - github.com/viewlog/viewlog/segment
            - github.com/viewlog/viewlog/vr
          deny: *above
        memfs:
          files: ["**/internal/memfs/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/segment
          deny: *above
        errcode:
          files: ["**/internal/errcode/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/protocol
          deny: *above
        links:
          files: ["**/internal/peer/*.go", "**/internal/kafkadial/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/netconn
            - github.com/viewlog/viewlog/internal/wire
          deny: *above
        segment:
          files: ["**/segment/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/wire
          deny: *above
        files:
          files: ["**/internal/keyfile/*.go", "**/internal/testca/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/viewlog/viewlog/internal/certs
            - github.com/viewlog/viewlog/internal/plaintext
          deny: *above
        # Every other package, such as vr, protocol or a new one, imports nothing of this module.
        leaves:
          files:
            - $all
            - "!$test"
            - "!**/e2e/*.go"
            - "!**/e2e/*/*.go"
            - "!**/e2e/internal/*/*.go"
            - "!**/cmd/broker/*.go"
            - "!**/cmd/logctl/*.go"
            - "!**/internal/cli/*.go"
            - "!**/internal/bench/*.go"
            - "!**/internal/server/*.go"
            - "!**/internal/sim/*.go"
            - "!**/internal/console/*.go"
            - "!**/internal/metrics/*.go"
            - "!**/internal/kafkaapi/*.go"
            - "!**/internal/httpapi/*.go"
            - "!**/internal/ingest/*.go"
            - "!**/internal/survey/*.go"
            - "!**/internal/auth/*.go"
            - "!**/internal/quota/*.go"
            - "!**/internal/node/*.go"
            - "!**/internal/coord/*.go"
            - "!**/internal/coord/coordtest/*.go"
            - "!**/internal/metadata/*.go"
            - "!**/consumergroup/*.go"
            - "!**/txn/*.go"
            - "!**/partition/*.go"
            - "!**/internal/memfs/*.go"
            - "!**/internal/errcode/*.go"
            - "!**/segment/*.go"
            - "!**/internal/peer/*.go"
            - "!**/internal/kafkadial/*.go"
            - "!**/internal/keyfile/*.go"
            - "!**/internal/testca/*.go"
          deny:
            - pkg: github.com/viewlog/viewlog
              desc: this package stands alone, unless .golangci.yml gives it a rule
        core:
          files: ["**/vr/*.go", "**/protocol/*.go", "**/partition/*.go", "**/consumergroup/*.go", "**/txn/*.go", "**/internal/metadata/*.go", "**/internal/coord/*.go", "**/internal/node/*.go", "!$test"]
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
