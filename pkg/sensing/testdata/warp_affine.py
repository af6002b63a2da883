"""Prints the median processor seconds that OpenCV takes to turn a raw square frame, on one thread.

The frame is already in memory, and so is room for the result.

Usage: warp_affine.py PATH SIDE BANDS SAMPLE DEGREES
"""

import statistics
import sys
import time

import cv2
import numpy as np

path, side, bands, sample, degrees = sys.argv[1:]
side = int(side)
cv2.setNumThreads(1)
frame = np.fromfile(path, sample).reshape(side, side, int(bands))
turned = frame.copy()
matrix = cv2.getRotationMatrix2D((side / 2, side / 2), float(degrees), 1)
times = []
for _ in range(5):
    start = time.process_time()
    cv2.warpAffine(frame, matrix, (side, side), turned, cv2.INTER_LINEAR)
    times.append(time.process_time() - start)
print(statistics.median(times))
