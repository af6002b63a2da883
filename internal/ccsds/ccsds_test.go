package ccsds

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

// head answers with up to 3,000 bytes of the message.
func head(_ context.Context, message []byte) []byte { return message[:min(len(message), 3000)] }

func listen(t *testing.T, handle func(context.Context, []byte) []byte) *Server {
	t.Helper()
	s, err := Listen("127.0.0.1:0", handle)
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// channel stands between the ground and a server. For each packet, carry says what comes out.
func channel(t *testing.T, s *Server, carry func(up bool, packet []byte) [][]byte) (address string) {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	var wg sync.WaitGroup
	t.Cleanup(func() { conn.Close(); wg.Wait() })
	wg.Go(func() {
		var ground net.Addr
		for b := make([]byte, 2000); ; {
			n, from, err := conn.ReadFrom(b)
			if err != nil {
				return
			}
			up, to := from.String() != s.conn.LocalAddr().String(), ground
			if up {
				ground, to = from, s.conn.LocalAddr()
			}
			for _, packet := range carry(up, bytes.Clone(b[:n])) {
				_, _ = conn.WriteTo(packet, to)
			}
		}
	})
	return conn.LocalAddr().String()
}

func TestMessagesOfEverySize(t *testing.T) {
	t.Parallel()
	s := listen(t, func(_ context.Context, message []byte) []byte { return fmt.Append(nil, nameOf(message)) })
	for _, message := range [][]byte{nil, noise(1, 1), noise(1, pieceBytes), noise(1, 1<<20), make([]byte, maxMessageBytes)} {
		answer, err := Send(t.Context(), s.conn.LocalAddr().String(), message)
		require.NoError(t, err)
		require.Equal(t, fmt.Sprint(nameOf(message)), string(answer))
	}
	require.Equal(t, Stats{Handled: 5}, s.Stats())
	_, err := Send(t.Context(), s.conn.LocalAddr().String(), make([]byte, maxMessageBytes+1))
	require.ErrorContains(t, err, "over the limit")
}

func TestLossRepeatsReorderingAndFlippedBits(t *testing.T) {
	t.Parallel()
	for seed := range byte(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			message, rng := noise(seed, 60_000), rand.New(rand.NewPCG(uint64(seed), 0))
			s := listen(t, func(ctx context.Context, got []byte) []byte {
				if !bytes.Equal(got, message) {
					return nil
				}
				return head(ctx, got)
			})
			delayed := map[bool][][]byte{}
			address := channel(t, s, func(up bool, packet []byte) (out [][]byte) {
				switch rng.IntN(12) {
				case 0, 1:
				case 2:
					packet[rng.IntN(len(packet))] ^= 1 << rng.IntN(8)
					out = [][]byte{packet}
				case 3:
					delayed[up] = append(delayed[up], packet)
				case 4:
					out, delayed[up] = [][]byte{packet, packet}, append(delayed[up], packet)
				case 5:
					out, delayed[up] = append([][]byte{packet}, delayed[up]...), nil
				default:
					out = [][]byte{packet}
				}
				return out
			})
			answer, err := Send(t.Context(), address, message)
			require.NoError(t, err)
			require.Equal(t, message[:3000], answer)
			require.EqualValues(t, 1, s.Stats().Handled)
		})
	}
}

func TestPassesCutShortAddUp(t *testing.T) {
	t.Parallel()
	s, message := listen(t, head), noise(1, 100*pieceBytes-100)
	pass := func(pieces int) ([]byte, error) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		return Send(ctx, channel(t, s, func(_ bool, packet []byte) [][]byte {
			if kind(packet[primaryBytes]) == kindPiece {
				pieces--
			}
			if pieces < 0 {
				cancel()
				return nil
			}
			return [][]byte{packet}
		}), message)
	}
	for range 2 {
		_, err := pass(40)
		require.ErrorIs(t, err, context.Canceled)
		require.ErrorContains(t, err, "of 100 pieces are up")
	}
	for _, pieces := range []int{20, 0} { // the rest; and then only a fresh answer
		answer, err := pass(pieces)
		require.NoError(t, err)
		require.Equal(t, message[:3000], answer)
	}
	require.EqualValues(t, 2, s.Stats().Handled)
}

func TestSlowChannelIsKeptBusyWithPieces(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const perByte = 8 * time.Second / 1000 // 1 kbps
		ground, radio := net.Pipe()
		s, queue := &Server{handle: head}, make(chan []byte, 1000)
		go func() {
			defer close(queue)
			for {
				b := make([]byte, maxPacketBytes)
				n, err := radio.Read(b)
				if err != nil {
					return
				}
				queue <- b[:n]
			}
		}()
		var wg sync.WaitGroup
		wg.Go(func() {
			for b := range queue {
				time.Sleep(time.Duration(len(b)) * perByte)
				if reply := s.receive(t.Context(), b); reply != nil {
					time.AfterFunc(100*time.Millisecond, func() { _, _ = radio.Write(reply) })
				}
			}
		})
		message, start := noise(1, 100_000), time.Now()
		answer, err := newClient(ground, message).run(t.Context())
		require.NoError(t, err)
		require.Equal(t, message[:3000], answer)
		share := float64(time.Duration(len(message))*perByte) / float64(time.Since(start))
		t.Logf("the message took %.0f%% of the channel", 100*share)
		require.Greater(t, share, 0.8)
		ground.Close()
		wg.Wait()
	})
}

func TestSilenceIsExplained(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Send(ctx, channel(t, listen(t, head), func(bool, []byte) [][]byte { cancel(); return nil }), nil)
	require.ErrorContains(t, err, "telecommand.listen")
}

// feed gives an unstarted server the pieces of an upload, and polls until it has settled.
func feed(t *testing.T, s *Server, u upload, packed []byte) (r report) {
	t.Helper()
	var f framer
	for i, data := range slices.Collect(slices.Chunk(packed, pieceBytes)) {
		require.Nil(t, s.receive(t.Context(), f.frame(kindPiece, piece{u, uint32(i)}, data)))
	}
	for range 2 {
		_, ok := parse(s.receive(t.Context(), f.frame(kindPoll, poll{Upload: u}, nil)), kindReport, &r)
		require.True(t, ok)
		s.wg.Wait()
	}
	return r
}

func TestUnsoundMessagesNeverReachTheHandler(t *testing.T) {
	t.Parallel()
	s := &Server{handle: head}
	bomb, garbage := pack(make([]byte, maxMessageBytes+1)), []byte("\xff is not DEFLATE")
	require.Equal(t, failed, feed(t, s, nameOf(bomb), bomb).State)
	require.Equal(t, failed, feed(t, s, nameOf(garbage), garbage).State)
	require.Equal(t, receiving, feed(t, s, nameOf(pack([]byte("one"))), pack([]byte("two"))).State)
	require.Equal(t, Stats{Malformed: 3}, s.Stats())
}

func TestMemoryIsBounded(t *testing.T) {
	t.Parallel()
	s := &Server{handle: head}
	for i := range byte(20) {
		feed(t, s, upload{[16]byte{i}, maxPackedBytes}, make([]byte, pieceBytes))
		packed := pack([]byte{i})
		require.Equal(t, answered, feed(t, s, nameOf(packed), packed).State)
	}
	require.Len(t, s.uploads, maxUploads)
	require.Len(t, s.answers, maxAnswers)
	require.EqualValues(t, 20-maxUploads/2, s.Stats().Evicted)

	data := make([]byte, pieceBytes)
	for i := range 2 * 10_000 {
		s.store(piece{upload{[16]byte{100, byte(i / 10_000)}, maxPackedBytes}, uint32(i % 10_000)}, data)
	}
	require.Len(t, s.uploads, 1, "two of 9.6 MB are too much together")
}

func TestCRCIsTheStandardOne(t *testing.T) {
	t.Parallel()
	require.EqualValues(t, 0x29B1, crc16([]byte("123456789")))
}

func FuzzServer(f *testing.F) {
	packed := pack(noise(1, 2000))
	for k, fields := range map[kind]any{kindPiece: piece{nameOf(packed), 0}, kindPoll: poll{Upload: nameOf(packed), Offset: 1}} {
		b := new(framer).frame(k, fields, packed[:pieceBytes])
		f.Add(b[primaryBytes : len(b)-crcBytes])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		s := &Server{handle: head}
		feed(t, s, nameOf(packed), packed)
		packets := [][]byte{b}
		if len(b) > 0 { // and with a sound header and CRC, which a fuzzer would never find
			packets = append(packets, new(framer).frame(kind(b[0]), struct{}{}, b[1:]))
		}
		for _, packet := range packets {
			require.LessOrEqual(t, len(s.receive(t.Context(), packet)), len(packet), "amplification")
		}
		s.wg.Wait()
	})
}

func TestTsharkReadsEveryPacket(t *testing.T) {
	t.Parallel()
	tshark := testenv.Tool(t, "tshark")
	var mu sync.Mutex
	var packets [][]byte
	var want []string
	counts := map[bool]int{}
	_, err := Send(t.Context(), channel(t, listen(t, head), func(up bool, packet []byte) [][]byte {
		mu.Lock()
		defer mu.Unlock()
		packets = append(packets, packet)
		want = append(want, fmt.Sprintf("0,%d,0,177,3,%d,%d,", map[bool]int{true: 1}[up], counts[up], len(packet)-7))
		counts[up]++
		return [][]byte{packet}
	}), noise(1, 5000))
	require.NoError(t, err)
	mu.Lock()
	defer mu.Unlock()

	path := filepath.Join(t.TempDir(), "pass.pcap")
	require.NoError(t, os.WriteFile(path, capture(packets), 0o600))
	args := []string{"-n", "-r", path, "-d", "udp.port==5010,ccsds", "-T", "fields", "-E", "separator=,"}
	for _, field := range []string{"version", "type", "secheader", "apid", "seqflag", "seqnum", "length"} {
		args = append(args, "-e", "ccsds."+field)
	}
	out, err := exec.Command(tshark, append(args, "-e", "_ws.expert")...).Output()
	require.NoError(t, err)
	require.Equal(t, want, strings.Split(strings.TrimSpace(string(out)), "\n"))
}

// capture writes packets as a pcap file of raw IPv4.
func capture(packets [][]byte) []byte {
	be := binary.BigEndian
	b, _ := binary.Append(nil, be, []uint32{0xA1B2C3D4, 2<<16 | 4, 0, 0, 65535, 101})
	for _, p := range packets {
		n := uint32(20 + 8 + len(p))
		b, _ = binary.Append(b, be, []uint32{0, 0, n, n, 0x45<<24 | n, 0, 64<<24 | 17<<16, 127<<24 | 1, 127<<24 | 1, 5010<<16 | 5010, (n - 20) << 16})
		b = append(b, p...)
	}
	return b
}
