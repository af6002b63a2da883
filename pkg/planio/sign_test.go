package planio_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secure-systems-lab/go-securesystemslib/dsse"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
)

func pair(seed byte) (ed25519.PrivateKey, ed25519.PublicKey) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return key, key.Public().(ed25519.PublicKey)
}

func flood() *planio.Plan {
	return plantest.New(3, plantest.Flood, "cloud@1g landuse@2 water@3 crop@3")
}

func sign(t testing.TB, p *planio.Plan, keys ...ed25519.PrivateKey) []byte {
	file, err := planio.Sign(p, keys...)
	require.NoError(t, err)
	return file
}

// signPayload signs what Sign would not, with the DSSE library's own encoding.
func signPayload(key ed25519.PrivateKey, payloadType, payload string) []byte {
	sig := ed25519.Sign(key, dsse.PAE(payloadType, []byte(payload)))
	file, _ := json.Marshal(dsse.Envelope{
		PayloadType: payloadType, Payload: base64.URLEncoding.EncodeToString([]byte(payload)),
		Signatures: []dsse.Signature{{Sig: base64.URLEncoding.EncodeToString(sig)}},
	})
	return file
}

func TestVerifyNamesTheCause(t *testing.T) {
	key, public := pair(1)
	other, _ := pair(2)
	good := sign(t, flood(), key)
	payload, _ := json.Marshal(flood())
	const planType = "application/vnd.orbitd.plan+json"

	for name, c := range map[string]struct {
		file []byte
		want error
		text string
	}{
		"signed":              {good, nil, ""},
		"by another signer":   {signPayload(key, planType, string(payload)), nil, ""},
		"by two keys":         {sign(t, flood(), other, key), nil, ""},
		"unsigned":            {sign(t, flood()), planio.ErrUnsigned, "orbitd sign"},
		"bare":                {payload, planio.ErrUnsigned, "bare plan"},
		"by another key":      {sign(t, flood(), other), planio.ErrUntrusted, "SHA256:"},
		"altered":             {bytes.Replace(good, []byte(`"eyJ`), []byte(`"eyK`), 1), planio.ErrAltered, "does not match"},
		"cut short":           {good[:len(good)/2], planio.ErrMalformed, "cut short"},
		"empty":               {nil, planio.ErrMalformed, "cut short"},
		"of another type":     {signPayload(key, "text/plain", string(payload)), planio.ErrMalformed, "text/plain"},
		"from a later orbitd": {signPayload(key, planType, `{"format":3,"serial":"x"}`), planio.ErrNewerFormat, "(3)"},
		"with a strange field": {
			signPayload(key, planType, `{"self_destruct":true,`+string(payload[1:])), planio.ErrMalformed, "self_destruct",
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, err := planio.Verify(c.file, public)
			require.ErrorIs(t, err, c.want)
			if c.want == nil {
				assert.Equal(t, flood(), p)
			} else {
				assert.ErrorContains(t, err, c.text)
			}
		})
	}
}

func TestNoChangedOrMissingByteGoesUnnoticed(t *testing.T) {
	key, public := pair(1)
	good := bytes.TrimSpace(sign(t, plantest.New(1, "", "a@1"), key))
	for i := range good {
		for _, flip := range []byte{0x01, 0x20} {
			bad := bytes.Clone(good)
			bad[i] ^= flip
			_, err := planio.Verify(bad, public)
			require.Error(t, err, "byte %d changed to %q", i, bad[i])
		}
		_, err := planio.Verify(good[:i], public)
		require.ErrorIs(t, err, planio.ErrMalformed, "cut to %d bytes", i)
	}
}

func TestFilesReadTheSameHoweverSaved(t *testing.T) {
	name := filepath.Join(t.TempDir(), "ground")
	key, err := planio.GenerateKey(name)
	require.NoError(t, err)
	pem, err := os.ReadFile(name + ".pub")
	require.NoError(t, err)

	for how, save := range map[string]func([]byte) []byte{
		"BOM":  func(b []byte) []byte { return append([]byte("\ufeff"), b...) },
		"CRLF": func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n")) },
		"UTF-16": func(b []byte) []byte {
			b, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(b)
			return b
		},
	} {
		require.NoError(t, os.WriteFile(name+".pub", save(pem), 0o600))
		public, err := planio.ReadPublicKey(name + ".pub")
		require.NoError(t, err, how)
		p, err := planio.Verify(save(sign(t, flood(), key)), public)
		require.NoError(t, err, how)
		assert.Equal(t, flood(), p, how)
	}
}

func TestKeysAreOpenSSLs(t *testing.T) {
	openssl, dir := testenv.Tool(t, "openssl"), t.TempDir()
	ours, theirs := filepath.Join(dir, "ours"), filepath.Join(dir, "theirs.key")
	_, err := planio.GenerateKey(ours)
	require.NoError(t, err)
	derived, err := exec.Command(openssl, "pkey", "-in", ours+".key", "-pubout").Output()
	require.NoError(t, err)
	written, _ := os.ReadFile(ours + ".pub")
	assert.Equal(t, string(derived), string(written))

	require.NoError(t, exec.Command(openssl, "genpkey", "-algorithm", "ed25519", "-out", theirs).Run())
	_, err = planio.ReadPrivateKey(theirs)
	require.NoError(t, err)
	_, err = planio.ReadPublicKey(theirs)
	assert.ErrorContains(t, err, ".pub file")
	_, err = planio.GenerateKey(ours)
	assert.ErrorIs(t, err, os.ErrExist)
}

func TestPackKeepsTheSignatureAndShrinks(t *testing.T) {
	key, public := pair(1)
	file, err := planio.Countersign(sign(t, flood()), key)
	require.NoError(t, err)
	packed, err := planio.Pack(file)
	require.NoError(t, err)
	assert.Less(t, len(packed), len(file)/3)
	again, err := planio.Unpack(packed)
	require.NoError(t, err)
	_, err = planio.Verify(again, public)
	require.NoError(t, err)
	_, err = planio.Unpack(packed[:len(packed)-4])
	assert.ErrorIs(t, err, planio.ErrMalformed)
}

func TestAKeyChangeIsNoPlan(t *testing.T) {
	key, public := pair(1)
	_, added := pair(2)
	change := &planio.KeyChange{Format: planio.Format, Constellation: "test", Serial: 1, Add: []ed25519.PublicKey{added}}
	file, err := planio.SignKeyChange(change, key)
	require.NoError(t, err)
	got, err := planio.VerifyKeyChange(file, public)
	require.NoError(t, err)
	assert.Equal(t, change, got)
	assert.True(t, planio.IsKeyChange(file))
	_, err = planio.Verify(file, public)
	require.ErrorIs(t, err, planio.ErrMalformed)

	change.Retire = change.Add
	assert.ErrorContains(t, change.Validate(), "named twice")
}

// These files were written by the first release, and every later one must read them.
func TestStoredFormatsStillOpen(t *testing.T) {
	public, err := planio.ReadPublicKey("testdata/format1/ground.pub")
	require.NoError(t, err)
	file, err := planio.ReadFile("testdata/format1/plan.json")
	require.NoError(t, err)
	p, err := planio.Verify(file, public)
	require.NoError(t, err)
	assert.Equal(t, everyField(), p)

	file, err = planio.ReadFile("testdata/format1/keys.json")
	require.NoError(t, err)
	change, err := planio.VerifyKeyChange(file, public)
	require.NoError(t, err)
	assert.Equal(t, []ed25519.PublicKey{public}, change.Retire)
}

func everyField() *planio.Plan {
	p := flood()
	p.FirstFrame, p.Frames, p.LinkRate, p.Forecast = 7, 9, 5000, json.RawMessage(`{"max_tiles":20}`)
	p.Frame.Bands, p.Frame.Scale = []int{3, 2, 1}, &planio.Scale{Max: 10000, Sample: "uint8"}
	p.Frame.Ground = &planio.Ground{EPSG: 32633, Origin: [2]float64{1, 2}, PixelSize: 10, Step: [2]float64{0, -1280}}
	s := &p.Satellites[2]
	s.Gateway, s.LendSlices, s.Offset, s.GPUMemory, s.Power = true, true, [2]int{3, -4}, 1<<30, 7
	p.Coverage = []planio.Group{{Satellites: plantest.Satellites(3), Tiles: []int{0, 5}}}
	plantest.AddInstance(p, "look@3")
	p.Functions[4] = planio.Function{
		Name: "look", Image: "look", Digest: "sha256:" + strings.Repeat("0", 64), CueOnly: true,
		Command: []string{"/look"}, Env: map[string]string{"A": "b"}, ResultCell: 4,
	}
	p.Cues = []planio.Cue{{From: "cloud", Instance: "look@3", Tiles: 2, Within: p.Revisit, MaskCell: 2}}
	p.Edges[0].MaskCell = 8
	return p
}

func FuzzParse(f *testing.F) {
	payload, _ := json.Marshal(everyField())
	f.Add(string(payload))
	small := plantest.New(2, "", "a@1")
	small.Frames = 3
	payload, _ = json.Marshal(plantest.InOrbit(small, 10, 45, 193))
	f.Add(string(payload))
	key, _ := pair(1)
	f.Fuzz(func(t *testing.T, payload string) {
		if p, err := planio.ParseUnverified(signPayload(key, "application/vnd.orbitd.plan+json", payload)); err == nil {
			assert.Equal(t, p.FirstFrame, p.FrameAt(p.CaptureTime(p.FirstFrame, 0), 0))
			if frame, taken := p.NextFrame(0); taken && p.Orbit != nil {
				last := len(p.Satellites) - 1
				assert.Equal(t, frame, p.FrameAt(p.CaptureTime(frame, last), last))
				assert.Equal(t, p.Orbit.Camera[0], p.Footprint(frame, last).Width)
			}
		}
	})
}
