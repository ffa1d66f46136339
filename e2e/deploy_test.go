//go:build unix

package e2e

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"go.yaml.in/yaml/v3"
)

// requireGrace checks that a supervisor waits out the ten seconds that a broker may take to stop.
func requireGrace(t *testing.T, grace string) {
	t.Helper()
	if d, err := time.ParseDuration(grace); err != nil || d <= 10*time.Second {
		t.Errorf("a broker gets %q to stop", grace)
	}
}

// advertised returns the addresses that a client is given when it comes through addr.
func advertised(t *testing.T, addr string) (addrs []string) {
	t.Helper()
	resp, err := kmsg.NewPtrMetadataRequest().RequestWith(patientContext(t), eagerClient(t, []string{addr}).SeedBrokers()[0])
	storageCheck(t, err)
	for _, b := range resp.Brokers {
		addrs = append(addrs, fmt.Sprint(b.Host, ":", b.Port))
	}
	return addrs
}

func TestDeployImageRunsALoneBroker(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	m := s.add(container(t, "lone"))
	m.command = append(m.command, "--allow-unauthenticated")
	s.start(m)
	s.exercise(s.addr(m, "9092"), s.addr(m, "9092"))
}

func TestDeployComposeServesTheHostAndOtherContainers(t *testing.T) {
	t.Parallel()
	var compose struct {
		Services map[string]struct {
			Environment    map[string]string
			Ports, Volumes []string
			Healthcheck    struct{ Test []string }
			Grace          string `yaml:"stop_grace_period"`
		}
	}
	storageCheck(t, yaml.Unmarshal([]byte(deployFile(t, "compose.yaml")), &compose))
	s := newSite(t)
	var inside, outside []string
	volumes := map[string]bool{}
	for i, name := range slices.Sorted(maps.Keys(compose.Services)) {
		service, m := compose.Services[name], s.add(container(t, name))
		maps.Copy(m.env, service.Environment)
		var volume string
		volume, m.volume, _ = strings.Cut(service.Volumes[0], ":")
		volumes[volume] = true
		for _, mapping := range service.Ports {
			at := strings.LastIndexByte(mapping, ':')
			s.published[mapping[:at]] = s.addr(m, mapping[at+1:])
		}
		inside, outside = append(inside, s.addr(m, "9092")), append(outside, s.published[fmt.Sprint("127.0.0.1:", 9092+i)])
		requireGrace(t, service.Grace)
	}
	kafkaEqual(t, "volumes", len(volumes), 3)
	s.start(s.machines...)
	s.exercise(outside[0], inside[1])
	kafkaEqual(t, "addresses for containers", advertised(t, inside[0]), inside)
	kafkaEqual(t, "addresses for the host", advertised(t, outside[0]), outside)
	for _, m := range s.machines {
		if out, err := s.prepare(m, compose.Services[m.names[0]].Healthcheck.Test[1:]).CombinedOutput(); err != nil {
			t.Errorf("the health check of %s: %v\n%s", m.names[0], err, out)
		}
	}

	var prometheus struct {
		Jobs []struct {
			Path   string                       `yaml:"metrics_path"`
			Static []struct{ Targets []string } `yaml:"static_configs"`
		} `yaml:"scrape_configs"`
	}
	storageCheck(t, yaml.Unmarshal([]byte(deployFile(t, "prometheus.yaml")), &prometheus))
	kafkaEqual(t, "scrape jobs", len(prometheus.Jobs), 2)
	for _, job := range prometheus.Jobs {
		for _, target := range job.Static[0].Targets {
			_, err := s.get(s.localize(s.machines[0], target), cmp.Or(job.Path, "/metrics"))
			storageCheck(t, err)
		}
	}
}

type kubeProbe struct {
	Get struct{ Path, Port, Scheme string } `yaml:"httpGet"`
}

type kubeContainer struct {
	Args []string
	Env  []struct {
		Name, Value string
		From        struct {
			Field struct {
				Path string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Name string
		Port string `yaml:"containerPort"`
	}
	Mounts []struct {
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Liveness  kubeProbe `yaml:"livenessProbe"`
	Readiness kubeProbe `yaml:"readinessProbe"`
}

// kubeSpec has the fields of all three kinds.
type kubeSpec struct {
	ClusterIP       string `yaml:"clusterIP"`
	PublishNotReady bool   `yaml:"publishNotReadyAddresses"`
	MaxUnavailable  int    `yaml:"maxUnavailable"`
	ServiceName     string `yaml:"serviceName"`
	Policy          string `yaml:"podManagementPolicy"`
	Replicas        int
	Template        struct {
		Spec struct {
			Grace      string `yaml:"terminationGracePeriodSeconds"`
			Containers []kubeContainer
		}
	}
}

func TestDeployStatefulSetFormsAndGrows(t *testing.T) {
	t.Parallel()
	specs := map[string]kubeSpec{}
	for document := range strings.SplitSeq(deployFile(t, "kubernetes.yaml"), "\n---\n") {
		var object struct {
			Kind     string
			Metadata struct{ Name string }
			Spec     kubeSpec
		}
		storageCheck(t, yaml.Unmarshal([]byte(document), &object))
		specs[object.Kind+"/"+object.Metadata.Name] = object.Spec
	}
	set := specs["StatefulSet/viewlog"]
	if service := specs["Service/"+set.ServiceName]; set.Policy != "Parallel" || service.ClusterIP != "None" || !service.PublishNotReady {
		t.Fatal("founders must start together, and have their names before they are ready")
	}
	kafkaEqual(t, "disruption budget", specs["PodDisruptionBudget/viewlog"].MaxUnavailable, 1)
	requireGrace(t, set.Template.Spec.Grace+"s")

	s, spec := newSite(t), set.Template.Spec.Containers[0]
	secrets := s.secure()
	kafkaEqual(t, "the probes' schemes", spec.Liveness.Get.Scheme+" "+spec.Readiness.Get.Scheme, "HTTPS HTTPS")
	for i := range set.Replicas + 1 {
		pod := fmt.Sprint("viewlog-", i)
		m := s.add(container(t, pod+"."+set.ServiceName, pod+"."+set.ServiceName+".logs.svc"))
		m.hostname, m.volume = pod, spec.Mounts[0].Path
		fields := map[string]string{"metadata.name": pod, "metadata.namespace": "logs"}
		expand := func(text string) string {
			for name, value := range m.env {
				text = strings.ReplaceAll(text, "$("+name+")", value)
			}
			return text
		}
		for _, variable := range spec.Env {
			m.env[variable.Name] = cmp.Or(fields[variable.From.Field.Path], expand(variable.Value))
		}
		for _, arg := range spec.Args {
			m.command = append(m.command, expand(arg))
		}
		for _, name := range secrets {
			m.secrets = append(m.secrets, spec.Mounts[1].Path+"/"+name)
		}
	}
	port := func(m *machine, name string) string {
		for _, p := range spec.Ports {
			if p.Name == name {
				return s.addr(m, p.Port)
			}
		}
		t.Fatalf("the pod has no port named %q", name)
		return ""
	}

	first, added := s.machines[0], s.machines[set.Replicas]
	s.start(first)
	s.await(port(first, spec.Liveness.Get.Port), spec.Liveness.Get.Path)
	if _, err := s.get(port(first, spec.Readiness.Get.Port), spec.Readiness.Get.Path); err == nil {
		t.Error("a lone founder passes its readiness probe")
	}
	page, err := s.get(port(first, "http"), "/metrics")
	storageCheck(t, err)
	parseSamples(t, page).require(t, samples{"viewlog_ready": 0})

	s.start(s.machines[1:set.Replicas]...)
	s.await(port(first, spec.Readiness.Get.Port), spec.Readiness.Get.Path)
	s.start(added)
	s.exercise(port(first, "kafka"), port(added, "kafka"))
}

func TestDeploySystemdUnit(t *testing.T) {
	t.Parallel()
	unit := map[string]string{}
	for line := range strings.Lines(deployFile(t, "viewlog.service")) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		unit[key] = value
	}
	requireGrace(t, unit["TimeoutStopSec"]+"s")
	s := newSite(t)
	var secrets []string
	for _, name := range s.secure() {
		secrets = append(secrets, "/etc/viewlog/"+name)
	}
	login := map[string]string{
		"VIEWLOG_CA_CERT": "/etc/viewlog/ca.pem", "VIEWLOG_SERVER_NAME": s.tls.ServerName, "VIEWLOG_USER": "admin", "VIEWLOG_PASSWORD_FILE": "/etc/viewlog/admin-password",
	}
	for i := range 3 {
		name := fmt.Sprint("viewlog-", i+1)
		s.add(&machine{
			hostname: name, names: []string{name}, command: strings.Fields(unit["ExecStart"]), volume: "/var/lib/" + unit["StateDirectory"],
			files: map[string]string{"/etc/viewlog/broker.yaml": deployFile(t, "broker.yaml")}, secrets: secrets, env: login,
		})
	}
	s.start(s.machines...)
	s.exercise(s.addr(s.machines[0], "9092"), s.addr(s.machines[1], "9092"))

	m := s.machines[0]
	s.stop(m)
	m.files["/etc/viewlog/broker.yaml"] += "no-such-key: 1\n"
	mistaken := s.prepare(m, m.command)
	_ = mistaken.Run() // the exit code tells
	kafkaEqual(t, "exit code that prevents restarts", fmt.Sprint(mistaken.ProcessState.ExitCode()), unit["RestartPreventExitStatus"])
}
