import type { FastifyInstance, RouteOptions } from 'fastify';

/**
 * Notes each route that is added from now on, for /apidocs. Call it before any is. A route is documented if it has a
 * `schema`, or the same as `config.openapi`, which Fastify neither compiles nor enforces.
 */
export function collectRoutes(app: FastifyInstance): readonly RouteOptions[] {
  const routes: RouteOptions[] = [];
  // Fastify changes the object afterwards, when it adds a route's twin with a trailing slash.
  app.addHook('onRoute', (route) => void routes.push({ ...route }));
  return routes;
}
