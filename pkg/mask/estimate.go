package mask

// estimate is the chance of a 1 in one context: a running mean that forgets slowly.
type estimate struct {
	p    uint16 // in 65,536ths
	seen uint8
	tag  uint8 // tells apart the contexts that hash to one place; 0 while unused
}

const maxSeen = 255

// rates[n] is 65,536/(n+4): how far the estimate moves towards its next bit.
var rates = func() (r [maxSeen + 1]uint16) {
	for n := range r {
		r[n] = uint16(1 << 16 / (n + 4))
	}
	return r
}()

func (e *estimate) learn(bit uint32) {
	rate, p := uint32(rates[e.seen]), uint32(e.p)
	if bit != 0 {
		p += (1<<16 - 1 - p) * rate >> 16
	} else {
		p -= (p - 1) * rate >> 16
	}
	e.p = uint16(p)
	if e.seen < maxSeen {
		e.seen++
	}
}

// inherit starts a context that is new here from the opinion of a smaller one.
func (e *estimate) inherit(tag uint8, parent *estimate) *estimate {
	if e.tag != tag {
		*e = estimate{p: parent.p, tag: tag}
	}
	return e
}

// tally estimates the chance of a rare event, which needs a longer memory than an estimate has.
type tally struct{ ones, all uint32 }

func (t *tally) chance() uint32 { return min((t.ones<<16+1<<15)/(t.all+1)+1, 1<<16-1) }

func (t *tally) code(c *coder, bit uint32) uint32 {
	bit = c.code(bit, t.chance())
	t.ones += bit
	t.all++
	if t.ones > 60 {
		t.ones, t.all = t.ones/2, t.all/2
	}
	return bit
}

// codeRun codes of each byte whether it differs from colour, up to the first that does, and
// returns how many did not. A decoder fills those in.
func (t *tally) codeRun(c *coder, run []byte, colour byte) int {
	for i, value := range run {
		if c.quickZero(t.chance(), value == colour) {
			t.all++
		} else if t.code(c, uint32(min(value^colour, 1))) != 0 {
			return i
		}
		if c.decoding {
			run[i] = colour
		}
	}
	return len(run)
}

// Log-odds are in 256ths.
const maxOdds = 11 * 256

// logistic converts between chances and log-odds. It is built from integers alone, because
// math.Exp may round differently from one processor to the next.
var logistic = func() (l struct {
	chance [2*maxOdds + 1]uint16 // by log-odds + maxOdds
	odds   [1 << 12]int16        // by chance, in 4,096ths
},
) {
	const one, step = 1 << 31, 2139111403 // step/one is exp(-1/256)
	against := uint64(one)
	for x := 0; x <= maxOdds; x++ {
		p := max(against<<16/(one+against), 1)
		l.chance[maxOdds-x], l.chance[maxOdds+x] = uint16(p), uint16(1<<16-p)
		against = against * step / one
	}
	x := 0
	for i := range l.odds {
		for int(l.chance[x]) < i<<4+8 {
			x++
		}
		l.odds[i] = int16(x - maxOdds)
	}
	return l
}()
