// Package planning reads and writes the files around the planner: a mission and its images in, a
// signed plan out. ReadMission comes first, then Survey, then Files.Plan.
package planning

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/atlas"
	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/profile"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// ReadMission reads a mission file, and makes the paths in it usable from here. If measured names a
// file of `orbitd status --json`, the edges take their ratios and sizes from it, and progress is told what changed.
func ReadMission(path, measured string, progress io.Writer) (*planner.Mission, error) {
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}
	m, err := planner.ParseMission(path, data)
	if err != nil {
		if _, otherwise := profile.ReadMission(path, data); otherwise == nil && isMeasured(err) {
			err = fmt.Errorf("%w, and 'orbitd profile' measures it", err)
		}
		return nil, err
	}
	resolveFiles(m, path)
	if measured == "" {
		return m, nil
	}
	if data, err = strictyaml.ReadFile(measured); err != nil {
		return nil, err
	}
	report, err := m.UseMeasured(measured, data)
	for _, line := range report {
		fmt.Fprintln(progress, "measured:", line)
	}
	return m, err
}

// isMeasured reports whether a fault is in a part of the mission that profiling fills in.
func isMeasured(err error) bool {
	fault, ok := errors.AsType[*strictyaml.Error](err)
	return ok && (strings.HasPrefix(fault.Path, "functions") || strings.HasPrefix(fault.Path, "edges"))
}

// PinImages sets o.Images from a file of `orbitd image digest`. An empty path pins nothing.
func PinImages(o *planner.Options, path string) error {
	if path == "" {
		return nil
	}
	o.Images = map[string]string{}
	data, err := strictyaml.ReadFile(path)
	if err = cmp.Or(err, strictyaml.Unmarshal(path, data, &o.Images)); err != nil {
		return err
	}
	if err := o.Validate(); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Files are the paths of the plan to write, the key to sign it with, the MILP to export, and the
// page that draws its orbit. Each is optional.
type Files struct{ Output, Key, ExportLP, Report string }

// CheckOutputs refuses outputs that would overwrite each other, the key or one of the inputs.
func (f Files) CheckOutputs(inputs ...string) error {
	for _, output := range []string{f.Output, f.ExportLP, f.Report} {
		for _, other := range append(inputs, f.Key) {
			if output != "" && other != "" && ground.SameFile(output, other) {
				return fmt.Errorf("writing %s would destroy %s; choose another name", output, other)
			}
		}
		inputs = append(inputs, output)
	}
	return nil
}

// Plan plans a mission and writes the files. It reads the key first, since planning can take a while.
func (f Files) Plan(ctx context.Context, m *planner.Mission, o planner.Options, progress io.Writer) (*planio.Plan, error) {
	var keys []ed25519.PrivateKey
	if f.Key != "" {
		key, err := planio.ReadPrivateKey(f.Key)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	plan, forecast, err := planner.PlanContext(ctx, m, o)
	// The model of an impossible mission is worth having too.
	if f.ExportLP != "" && ctx.Err() == nil {
		if err == nil {
			o.Headroom = min(o.Headroom, max(0, forecast.Headroom))
		}
		err = cmp.Or(f.writeModel(m, o), err)
	}
	if err != nil {
		return nil, err
	}
	return plan, f.writePlan(plan, keys, progress)
}

// WriteReport draws a plan's orbit over some targets, if a report was asked for.
func (f Files) WriteReport(plan *planio.Plan, a *ground.Account, targets []course.Target, progress io.Writer) error {
	if f.Report == "" {
		return nil
	}
	page, err := atlas.Page(plan, a.Orbit, targets, a.Warnings)
	if err != nil {
		return err
	}
	if err := ground.WriteWhole(f.Report, page); err != nil {
		return err
	}
	fmt.Fprintf(progress, "Wrote %s.\n", f.Report)
	return nil
}

func (f Files) writeModel(m *planner.Mission, o planner.Options) error {
	var model bytes.Buffer
	if err := planner.ExportLP(&model, m, o); err != nil {
		return err
	}
	return ground.WriteWhole(f.ExportLP, model.Bytes())
}

func (f Files) writePlan(plan *planio.Plan, keys []ed25519.PrivateKey, progress io.Writer) error {
	if f.Output == "" {
		fmt.Fprintln(progress, "No plan file was written: give -o plan.json for that.")
		return nil
	}
	file, err := planio.Sign(plan, keys...)
	if err != nil {
		return err
	}
	if err := ground.WriteWhole(f.Output, file); err != nil {
		return err
	}
	if len(keys) == 0 {
		fmt.Fprintf(progress, "Wrote %s, unsigned: satellites will refuse it until you run 'orbitd sign %[1]s --key KEY'.\n", f.Output)
	} else {
		fmt.Fprintf(progress, "Wrote %s, signed with %s.\n", f.Output, f.Key)
	}
	if !plan.Pinned() {
		fmt.Fprintln(progress, "Its images are unpinned, so only a bench will take it: give --images for flight.")
	}
	return nil
}
