package node

import (
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// NewLog returns the daemon's logger. Of a message that repeats, it keeps the first 20 each
// minute and then one in 100, so that a fault in every tile does not fill the disk.
func NewLog(w io.Writer, level string) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.RFC3339NanoTimeEncoder, zapcore.StringDurationEncoder
	least, _ := zapcore.ParseLevel(level) // the configuration has checked it
	core := zapcore.NewCore(zapcore.NewJSONEncoder(format), zapcore.Lock(zapcore.AddSync(w)), least)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Minute, 20, 100))
}
