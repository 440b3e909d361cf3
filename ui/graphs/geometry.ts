/** The shapes of a drawing, and the window onto it. */
import type { Body, Point } from "./layout.ts";

export const RADIUS = 10;
const MARGIN = 50;
const MAX_FITTED_SCALE = 1.4;

export interface Size {
  readonly width: number;
  readonly height: number;
}

/** The point of the drawing that is in the middle of the screen, and the magnification. */
export interface Camera extends Readonly<Point> {
  readonly scale: number;
}

export function cameraFitting(points: readonly Point[], { width, height }: Size): Camera {
  const extent = (values: number[]): { middle: number; length: number } => {
    const [least, most] = values.length > 0 ? [Math.min(...values), Math.max(...values)] : [0, 0];
    return { middle: (least + most) / 2, length: most - least + 2 * MARGIN };
  };
  const [across, down] = [extent(points.map(({ x }) => x)), extent(points.map(({ y }) => y))];
  const scale = Math.min(MAX_FITTED_SCALE, width / across.length, height / down.length);
  return { x: across.middle, y: down.middle, scale };
}

/** Keeps `fixed` where it is on the screen. */
export function zoomed(camera: Camera, factor: number, fixed: Point = camera): Camera {
  const scale = Math.min(5, Math.max(0.1, camera.scale * factor));
  const ratio = camera.scale / scale;
  return { x: fixed.x + (camera.x - fixed.x) * ratio, y: fixed.y + (camera.y - fixed.y) * ratio, scale };
}

/** An SVG path from rim to rim. `rank` counts the earlier edges with the same ends, which it bends further than. */
export function edgePath(from: Point, to: Point, rank: number): string {
  if (from === to) {
    const reach = 36 + 10 * rank;
    return `M${from.x - 6} ${from.y - 8}c${-reach / 1.5} ${-reach} ${reach / 1.5 + 14} ${-reach} 14 -2`;
  }
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = 0.08 + 0.14 * rank;
  const control = { x: from.x + dx / 2 - dy * bend, y: from.y + dy / 2 + dx * bend };
  const short = (RADIUS + 3) / (Math.hypot(to.x - control.x, to.y - control.y) || 1);
  const end = { x: to.x + (control.x - to.x) * short, y: to.y + (control.y - to.y) * short };
  return `M${from.x} ${from.y}Q${control.x} ${control.y} ${end.x} ${end.y}`;
}

/** The nearest that lies in `direction`, where straying to the side counts double. */
export function nearestToward(from: Point, direction: Point, bodies: readonly Body[]): Body | undefined {
  const ahead = bodies.flatMap((body) => {
    const [dx, dy] = [body.x - from.x, body.y - from.y];
    const forward = dx * direction.x + dy * direction.y;
    return forward > 0 ? [{ body, cost: forward + 2 * Math.abs(dx * direction.y - dy * direction.x) }] : [];
  });
  return ahead.sort((a, b) => a.cost - b.cost)[0]?.body;
}
