// Choosing which names fit on the map.

const HEIGHT_PX = 14;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const around = ({ x, y, r }) => ({ left: x - r, right: x + r, top: y - r, bottom: y + r });

function spots({ x, y, r, width }) {
  const [gap, middle] = [r + 3, y - HEIGHT_PX / 2];
  return [
    [x + gap, middle],
    [x - gap - width, middle],
    [x - width / 2, y - gap - HEIGHT_PX],
    [x - width / 2, y + gap],
  ].map(([left, top]) => ({ left, top, right: left + width, bottom: top + HEIGHT_PX }));
}

// `markers` are {x, y, r, width, matters}, with the important (`matters`) first. One with no width gets no label.
// No label covers another label or an important marker. Only an important marker's label may cover other markers.
export function placeLabels(markers, width, height) {
  const taken = markers.filter((marker) => marker.matters).map(around);
  const others = markers.filter((marker) => !marker.matters).map(around);
  const inside = (box) => box.left >= 0 && box.top >= 0 && box.right <= width && box.bottom <= height - 28;
  const clearOf = (boxes) => (box) => !boxes.some((other) => overlap(box, other));
  const placed = [];
  for (const marker of markers.filter((marker) => marker.width)) {
    const free = spots(marker).filter(inside).filter(clearOf(taken));
    const box = free.find(clearOf(others)) ?? (marker.matters && free[0]);
    if (!box) continue;
    taken.push(box);
    placed.push({ marker, x: box.left, y: box.bottom - 3 });
  }
  return placed;
}
