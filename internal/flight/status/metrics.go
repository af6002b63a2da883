package status

import (
	"errors"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/record"
)

// Metrics shows the status to Prometheus. Labels are fixed words, or the functions and devices of
// the instances now running, so their number is bounded by the plan's limits.
type Metrics struct {
	latency *prometheus.HistogramVec
	misses  prometheus.Counter
}

// NewMetrics returns metrics that have observed nothing.
func NewMetrics() *Metrics {
	m := &Metrics{
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "orbitd_step_latency_seconds", Help: "Where the time went, for each tile that a function ran on.",
			Buckets: prometheus.ExponentialBuckets(0.01, 2, 17),
		}, []string{"part"}),
		misses: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "orbitd_deadline_misses_total", Help: "Tiles that a function finished more than one frame deadline after they were queued.",
		}),
	}
	for _, part := range []string{"revisit", "communication", "queue", "processing"} {
		m.latency.WithLabelValues(part)
	}
	return m
}

// Observe takes the times from a frame's report.
func (m *Metrics) Observe(p *engine.Program, r record.FrameReport) {
	for _, s := range r.Steps {
		if s.Finished == 0 {
			continue
		}
		m.latency.WithLabelValues("revisit").Observe(r.Captured)
		m.latency.WithLabelValues("communication").Observe(s.LinkWait)
		m.latency.WithLabelValues("queue").Observe(s.Started - s.Queued)
		m.latency.WithLabelValues("processing").Observe(s.Finished - s.Started)
		if s.Finished-s.Queued > p.Deadline().Seconds() {
			m.misses.Inc()
		}
	}
}

// collector turns the status into metrics.
type collector struct{ *Reporter }

// Describe leaves the collector unchecked, since a board's metrics come and go with its sensors.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c.Status().Self()
	e := emitter(out)
	e.gauge("info", "The daemon's identity.", 1, "version", s.Detail.Version, "constellation", c.Config.Constellation, "satellite", s.Name)
	e.plan(s)
	e.work(s)
	e.instances(s.Detail.Instances)
	e.links(s.Detail.Links)
	e.board(s)
	e.limits(c.Reporter)
}

// limits gives alerts something to compare with before anything is lost.
func (e emitter) limits(r *Reporter) {
	e.gauge("results_limit_bytes", "The most that the result store may hold.", float64(r.Config.Limits.Results))
	e.gauge("link_backlog_limit_bytes", "The most that each outbox may hold.", float64(r.OutboxBytes))
	if free, err := r.Space.Free(); err == nil {
		e.gauge("state_free_bytes", "Free space where the state is kept.", float64(free))
	}
	v, m := r.Plans.Current()
	if p := v.Lead(m); p != nil {
		e.gauge("frame_deadline_seconds", "The plan's time between frames.", p.Deadline().Seconds())
		e.gauge("board_power_budget_watts", "The plan's power budget for this satellite.", p.Plan.Satellites[p.Self].Power)
	}
}

type emitter chan<- prometheus.Metric

// emit sends one sample, whose labels are pairs of name and value.
func (e emitter) emit(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	fixed := prometheus.Labels{}
	for pair := range slices.Chunk(labels, 2) {
		fixed[pair[0]] = pair[1]
	}
	e <- prometheus.MustNewConstMetric(prometheus.NewDesc("orbitd_"+name, help, nil, fixed), kind, value)
}

func (e emitter) gauge(name, help string, value float64, labels ...string) {
	e.emit(prometheus.GaugeValue, name, help, value, labels)
}

func (e emitter) counter(name, help string, value float64, labels ...string) {
	e.emit(prometheus.CounterValue, name+"_total", help, value, labels)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (e emitter) plan(s api.Satellite) {
	var serial uint64
	if i := slices.IndexFunc(s.Plans, func(a api.Answer) bool { return a.State == api.Active }); i >= 0 {
		serial = s.Plans[i].Serial
	}
	e.gauge("plan_serial", "The serial of the active plan, or 0.", float64(serial))
	e.gauge("plan_serial_floor", "The highest serial ever accepted.", float64(s.SerialFloor))
	for _, code := range api.Codes {
		on := slices.ContainsFunc(s.Health, func(c api.Condition) bool { return c.Code == code })
		e.gauge("condition", "Whether a health condition holds.", truth(on), "code", code)
	}
}

func (e emitter) work(s api.Satellite) {
	t, f, r := s.Tiles, s.Detail.Frames, s.Detail.Results
	for outcome, n := range map[string]int64{"completed": t.Completed, "filtered": t.Filtered, "failed": t.Failed, "expired": t.Expired, "shed": t.Shed} {
		e.counter("tiles", "Tiles that came to an end on this satellite.", float64(n), "outcome", outcome)
	}
	for outcome, n := range map[string]int64{"captured": f.Captured, "missing": f.Missing, "missed": f.Missed} {
		e.counter("frames", "Frame slots by what became of them.", float64(n), "outcome", outcome)
	}
	for outcome, n := range map[string]int64{"registered": f.Registered, "unregistered": f.Unregistered} {
		e.counter("aligned_frames", "Frames of plans that register them, by whether that worked.", float64(n), "outcome", outcome)
	}
	e.counter("corrupt_frames", "Captured frames that could not be read.", float64(f.Corrupt))
	e.counter("stray_files", "Files in the spool that came late, twice or far from any slot.", float64(f.Stray))
	e.counter("evicted_files", "Files that were removed from the spool to make room on the disk.", float64(f.Evicted))
	for cause, n := range s.Detail.Discarded {
		e.counter("messages_discarded", "Link messages that were not used.", float64(n), "cause", cause)
	}
	e.gauge("open_frames", "Frames in hand.", float64(f.Open))
	e.counter("image_uploads_dropped", "Image archives that were damaged, or had to make room.", float64(s.Detail.UploadsDropped))
	e.counter("telecommands_dropped", "Telecommand packets and uploads that were malformed, or had to make room.", float64(s.Detail.TelecommandsDropped))
	e.counter("log_lines_dropped", "Log lines that their reader was too slow for.", float64(s.Detail.LogLinesDropped))
	e.gauge("results_unfetched", "Final results that wait for the ground.", float64(r.Unfetched))
	e.gauge("results_bytes", "The size of the result store.", float64(r.Bytes))
}

func (e emitter) instances(instances []api.Instance) {
	seen := map[[2]string]bool{}
	for _, in := range instances {
		// While a function's image changes, two instances of it run for a moment.
		if seen[[2]string{in.Function, in.Device}] {
			continue
		}
		seen[[2]string{in.Function, in.Device}] = true
		l := []string{"function", in.Function, "device", in.Device}
		e.gauge("queue_depth", "Tiles waiting for an instance, or in its hands.", float64(in.Queued), l...)
		e.gauge("instance_up", "Whether an instance is ready for tiles.", truth(in.State == "ready"), l...)
		e.counter("instance_restarts", "Restarts of an instance.", float64(in.Restarts), l...)
		if in.Enforced || in.CPUSeconds > 0 {
			e.counter("instance_cpu_seconds", "CPU time, by the instance's cgroup.", in.CPUSeconds, l...)
			e.counter("instance_throttled_seconds", "Time that an instance was stopped by its quota.", in.ThrottledSeconds, l...)
			e.counter("instance_oom_kills", "Times that an instance ran out of memory.", float64(in.OOMKills), l...)
			e.gauge("instance_memory_bytes", "Memory in use, by the instance's cgroup.", float64(in.Memory), l...)
			e.gauge("instance_memory_limit_bytes", "The memory limit in force, or 0.", float64(in.MemoryLimit), l...)
			e.gauge("instance_cpu_limit_cores", "The CPU quota in force, or 0.", in.Cores, l...)
		}
		if in.SliceSeconds > 0 {
			e.counter("gpu_planned_seconds", "The length of a function's slices so far.", in.GPUPlannedSeconds, l[:2]...)
			e.counter("gpu_held_seconds", "Time that a function held the GPU.", in.GPUHeldSeconds, l[:2]...)
			e.counter("gpu_lent_seconds", "The part of that time which was outside its own slices.", in.GPULentSeconds, l[:2]...)
			e.counter("gpu_overruns", "Times that a function kept the GPU past its grace.", float64(in.GPUOverruns), l[:2]...)
		}
	}
}

func (e emitter) links(links []api.Link) {
	for _, l := range links {
		e.gauge("link_up", "Whether a neighbour answers.", truth(l.Up), "side", l.Side)
		e.gauge("link_backlog_messages", "Messages in a neighbour's outbox.", float64(l.Backlog), "side", l.Side)
		e.gauge("link_backlog_bytes", "Bytes in a neighbour's outbox.", float64(l.BacklogBytes), "side", l.Side)
		e.counter("link_payload_bytes", "Message bytes that a neighbour acknowledged.", float64(l.PayloadBytes), "side", l.Side)
		e.counter("link_wire_bytes", "All bytes sent to a neighbour.", float64(l.WireBytes), "side", l.Side)
		e.counter("link_resent_bytes", "Bytes sent to a neighbour again.", float64(l.ResentBytes), "side", l.Side)
		e.counter("link_shed_messages", "Messages that an outbox gave up.", float64(l.Shed), "side", l.Side)
		e.counter("link_refused_messages", "Messages that met a full outbox.", float64(l.Refused), "side", l.Side)
		e.counter("link_malformed_batches", "Malformed or oversized batches from a neighbour.", float64(l.Malformed), "side", l.Side)
	}
}

func (e emitter) board(s api.Satellite) {
	sensor := func(name, help string, value *float64) {
		if value != nil {
			e.gauge("board_"+name, help, *value)
		}
	}
	sensor("power_watts", "The power that the board draws.", s.Board.PowerWatts)
	sensor("temperature_celsius", "The board's temperature.", s.Board.TemperatureCelsius)
	sensor("gpu_load_ratio", "The share of time that the GPU is busy.", s.Board.GPULoad)
	sensor("gpu_clock_hertz", "The GPU's clock.", s.Board.GPUClockHz)
	if s.Board.Throttled != nil {
		e.gauge("board_throttled", "Whether the board has slowed its clocks.", truth(*s.Board.Throttled))
	}
}

// Serve serves the metrics over HTTP until stop is called.
func (m *Metrics) Serve(address string, r *Reporter) (stop func() error, err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{r}, m.latency, m.misses,
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewGoCollector())
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true}))
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute}
	done := make(chan error)
	go func() { done <- server.Serve(listener) }()
	return func() error {
		err := server.Close()
		if served := <-done; !errors.Is(served, http.ErrServerClosed) {
			return served
		}
		return err
	}, nil
}
