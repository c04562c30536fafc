// Points are [p, q]. A polygon may also be one or two points.

const edgesOf = (vertices) => vertices.map((start, n) => [start, vertices[(n + 1) % vertices.length]]);

/** The outline's nearest point, how far it is, and its corner or its edge's two, the nearer first. */
export function nearestEdge(vertices, [p, q]) {
  const candidates = edgesOf(vertices).map(([[p0, q0], [p1, q1]], n) => {
    const [dp, dq] = [p1 - p0, q1 - q0];
    const share = Math.min(Math.max(((p - p0) * dp + (q - q0) * dq) / (dp * dp + dq * dq) || 0, 0), 1);
    const point = [p0 + share * dp, q0 + share * dq];
    const ends = share % 1 ? [Math.round(share), 1 - Math.round(share)] : [share];
    const corners = ends.map((end) => (n + end) % vertices.length);
    return { point, distance: Math.hypot(p - point[0], q - point[1]), corners };
  });
  return candidates.reduce((best, next) => (next.distance < best.distance ? next : best));
}

export function contains(vertices, [p, q]) {
  const crossings = edgesOf(vertices).filter(
    ([[p0, q0], [p1, q1]]) => q0 > q !== q1 > q && p < p0 + ((q - q0) * (p1 - p0)) / (q1 - q0),
  );
  return crossings.length % 2 === 1 || (vertices.length > 0 && nearestEdge(vertices, [p, q]).distance < 1e-9);
}
