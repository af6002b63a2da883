package raster

// Palette turns stored values into what they stand for. Besides colour maps it serves for grey that
// is stored in under eight bits or with white as zero.
type Palette struct {
	Bands int    // 1 for grey, 3 for colour, 4 with alpha
	Table []byte // Bands samples of the image's own type for each value that the type has
}

// GreyRamp returns the palette that spreads values of the given depth over a sample's whole range.
func GreyRamp(s Sample, bits int, whiteIsZero bool) *Palette {
	p, top, white := &Palette{Bands: 1}, 1<<bits-1, 1<<(8*s.Size())-1
	for v := range white + 1 {
		grey := min(v, top) * white / top
		if whiteIsZero {
			grey = white - grey
		}
		p.Table = append(p.Table, []byte{byte(grey), byte(grey >> 8)}[:s.Size()]...)
	}
	return p
}

// Resolve returns an image of what the stored values stand for: the same one, if it has no palette.
func Resolve(stored Image) Image {
	info := *stored.Info()
	if info.Palette == nil {
		return stored
	}
	r := &resolved{stored: stored, table: info.Palette.Table, info: info}
	r.info.Bands, r.info.Palette, r.info.NoData = info.Palette.Bands, nil, nil
	if r.info.Bands == 4 {
		r.info.Alpha = 4
	}
	// No data is a stored value, whose colour other values may share.
	if info.NoData != nil && info.Mask == nil {
		r.info.Mask = differsFrom(stored, *info.NoData)
	}
	return r
}

func differsFrom(stored Image, value float64) Image {
	info := *stored.Info()
	size := info.Sample.Size()
	table := make([]byte, size<<(8*size))
	for v := range len(table) / size {
		if float64(v) != value {
			table[v*size] = 1
		}
	}
	return &resolved{stored: stored, table: table, info: info}
}

type resolved struct {
	stored Image
	table  []byte
	info   Info
}

// FirstBand selects the only band of an image.
var FirstBand = []int{0}

func (r *resolved) Info() *Info { return &r.info }

func (r *resolved) Read(w Window) error {
	stored, looked := Borrow(), Borrow()
	defer stored.Return()
	defer looked.Return()
	values := Packed(w.Rect, FirstBand, r.info.Sample, stored)
	if err := r.stored.Read(values); err != nil {
		return err
	}
	b := Block{Rect: w.Rect, Bands: r.info.Bands, Sample: r.info.Sample}
	pixel := b.pixel()
	row := looked.Sized(w.Rect.Dx() * pixel)
	for y := w.Rect.Min.Y; y < w.Rect.Max.Y; y++ {
		in := values.Row(y)
		for x := range w.Rect.Dx() {
			v := int(r.info.Sample.Value(in[x*values.Pixel:]))
			copy(row[x*pixel:], r.table[v*pixel:][:pixel])
		}
		b.Rect.Min.Y, b.Rect.Max.Y = y, y+1
		w.Fill(b, row)
	}
	return nil
}
