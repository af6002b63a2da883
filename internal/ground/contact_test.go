package ground

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/isl"
)

var errCut = errors.New("the pass is over")

// daemon answers calls with values, which it gives as JSON.
type daemon func(method string, request []byte) (any, error)

func (daemon) Close() error { return nil }

func (d daemon) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	answer, err := d(method, request)
	if err = errors.Join(ctx.Err(), err); err != nil {
		return nil, err
	}
	return json.Marshal(answer)
}

func TestAFetchThatFollowsSurvivesACutAtAnyCall(t *testing.T) {
	const results = 3
	for cutAt := 1; cutAt <= 2*results+1; cutAt++ {
		synctest.Test(t, func(t *testing.T) {
			ctx, interrupt := context.WithCancel(t.Context())
			defer interrupt()
			calls, freed := 0, ""
			satellite := daemon(func(method string, request []byte) (any, error) {
				if calls++; calls == cutAt {
					return nil, errCut
				}
				var r api.PageRequest
				require.NoError(t, json.Unmarshal(request, &r))
				if method == api.MethodFetched {
					freed = r.After
					return struct{}{}, nil
				}
				last, _ := strconv.Atoi(r.After)
				if last == results {
					interrupt()
				}
				next := strconv.Itoa(last + 1)
				return api.Page[api.Result]{Records: []api.Result{{Cursor: next, Tile: last}}, Next: next}, nil
			})
			var notices strings.Builder
			nextPass := time.Now().Add(90 * time.Minute)
			client := api.Client{Caller: &redialler{satellite, func(context.Context) (connection, error) {
				if time.Now().Before(nextPass) {
					return nil, errCut
				}
				return satellite, nil
			}, &notices}}

			path := filepath.Join(t.TempDir(), "fetched.jsonl")
			require.NoError(t, Fetch(ctx, client, path, true, io.Discard))
			fetched, err := os.ReadFile(path)
			require.NoError(t, err)
			assert.Regexp(t, `^{"cursor":"1".*\n{"cursor":"2".*\n{"cursor":"3".*\n$`, string(fetched))
			assert.Equal(t, "3", freed)
			assert.Regexp(t, `^Out of contact.*the pass is over\nIn contact again after 1h30m\ds.\n$`, notices.String())
		})
	}
}

func TestFollowingEndsOnlyForWhatWaitingCannotMend(t *testing.T) {
	for _, cause := range []error{isl.ErrKeyRefused, isl.ErrWrongServer, &isl.RemoteError{Message: "not a cursor"}, errCut} {
		synctest.Test(t, func(t *testing.T) {
			ctx, interrupt := context.WithTimeout(t.Context(), time.Hour)
			defer interrupt()
			gone := daemon(func(string, []byte) (any, error) { return nil, errCut })
			dial := func(context.Context) (connection, error) { return nil, fmt.Errorf("connecting: %w", cause) }
			err := PrintLines(ctx, api.Client{Caller: &redialler{gone, dial, io.Discard}}, Query{Follow: true}, io.Discard)
			if errors.Is(cause, errCut) {
				assert.NoError(t, err)
				assert.Error(t, ctx.Err(), "only the interrupt ends it")
			} else {
				assert.ErrorIs(t, err, cause)
			}
		})
	}
}

func TestARefreshSaysWhoIsMissingAndWaitsOnlyForThoseInReach(t *testing.T) {
	for name, c := range map[string]struct {
		ahead  api.Link
		health []api.Condition // of sat-3, which reports; sat-1 and sat-4 never do
		said   string
		took   time.Duration
	}{
		"both cut off": {
			api.Link{Side: "ahead", Error: "refused"}, []api.Condition{{Code: api.LinkDown}},
			"No new report from sat-1, sat-4: a link on the way is down.\n", 0,
		},
		"one only silent": {
			api.Link{Side: "ahead", Error: "refused"}, nil,
			"Waiting for sat-4\nNo new report from sat-1: a link on the way is down.\nNo new report from sat-4 within 30s.\n", 30 * time.Second,
		},
		"a link still being dialled": {
			api.Link{Side: "ahead"}, nil,
			"Waiting for sat-1, sat-4\nNo new report from sat-1, sat-4 within 30s.\n", 30 * time.Second,
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			reports := int64(0)
			satellite := daemon(func(string, []byte) (any, error) {
				reports++
				return api.Status{Satellites: []api.Satellite{
					{Name: "sat-1"},
					{Name: "sat-2", Detail: &api.Detail{Links: []api.Link{c.ahead, {Side: "behind", Up: true}}}},
					{Name: "sat-3", Reported: time.Unix(reports, 0), Health: c.health},
					{Name: "sat-4"},
				}}, nil
			})
			var said strings.Builder
			began := time.Now()
			_, err := Refresh(t.Context(), api.Client{Caller: satellite}, 30*time.Second, &said)
			require.NoError(t, err)
			assert.Equal(t, c.said, said.String(), name)
			assert.Equal(t, c.took, time.Since(began), name)
		})
	}
}

func TestAPushSaysHowFarItGot(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("water.tar", make([]byte, 600_000), 0o600))
	var has, cutAt int64
	client := api.Client{Caller: daemon(func(method string, request []byte) (any, error) {
		if method == api.MethodStatus {
			return api.Status{Satellite: "sat-2"}, nil
		}
		var p api.Piece
		require.NoError(t, json.Unmarshal(request, &p))
		if has+int64(len(p.Data)) > cutAt {
			return nil, errCut
		}
		has += int64(len(p.Data))
		return has, nil
	})}
	push := func() string {
		var said strings.Builder
		require.NoError(t, Push(t.Context(), client, "water.tar", &said))
		return said.String()
	}

	cutAt = 300_000
	assert.EqualError(t, Push(t.Context(), client, "water.tar", io.Discard),
		"sat-2 has 262 kB of the 600 kB in water.tar, so push it again to resume: the pass is over")
	cutAt = 600_000
	assert.Contains(t, push(), "Uploaded the last 338 kB of water.tar (600 kB) to sat-2")
	assert.Contains(t, push(), "sat-2 already has water.tar")
	has = 0
	assert.Regexp(t, `Uploaded water.tar \(600 kB\) to sat-2.*\n.*signed plan`, push())
}

func TestWhatAFaultyConfigurationLacksIsAskedFor(t *testing.T) {
	for text, want := range map[string]string{"listen: 4870\nkey: k": "give --server", "listen: 127.0.0.1:1": "give --identity"} {
		path := filepath.Join(t.TempDir(), "orbitd.yaml")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Contact{Config: path, Notices: io.Discard}.dialler()
		assert.ErrorContains(t, err, want)
	}
}
