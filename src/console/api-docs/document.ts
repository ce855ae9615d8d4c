import type { FastifySchema, HTTPMethods, RouteOptions } from 'fastify';

/** One operation in the document. `method` and `path` say which, where a route serves several. */
type Documented = FastifySchema & { method?: HTTPMethods; path?: string };

/** The scopes that Authorize offers. */
export const DOCS_SCOPES = {
  openid: 'Confirm who you are',
  fhirUser: 'Name your own FHIR resource',
  'launch/patient': 'Choose a patient',
  'patient/*.rs': "Read and search that patient's record",
  'user/*.rs': 'Read and search all that you may see',
  'user/*.cud': 'Create, update and delete all that you may change',
};

/** Swagger UI fills a form's field that has no example with the word "string", and would send that. */
function withBlankFields(schema: FastifySchema): FastifySchema {
  if (!schema.consumes?.includes('application/x-www-form-urlencoded')) return schema;
  const body = schema.body as { properties: Record<string, { enum?: unknown }> };
  const fields = Object.entries(body.properties).map(([name, field]) => [
    name,
    field.enum ? field : { examples: [''], ...field },
  ]);
  return { ...schema, body: { ...body, properties: Object.fromEntries(fields) } };
}

function operationsOf(
  route: RouteOptions,
  root: string,
): { method: HTTPMethods[]; url: string; schema: FastifySchema }[] {
  const documented = (route.config as { openapi?: Documented | Documented[] } | undefined)?.openapi ?? route.schema;
  return [documented ?? []].flat().flatMap(({ method, path, ...schema }: Documented) => {
    const methods = [route.method]
      .flat()
      .filter((one) => one === (method ?? one) && one !== 'HEAD' && one !== 'OPTIONS');
    return methods.length > 0
      ? { method: methods, url: path ?? route.url.slice(root.length), schema: withBlankFields(schema) }
      : [];
  });
}

/** The OpenAPI document of the server's routes. They are added again to a server that never listens, so that @fastify/swagger loads only when it is needed. */
export async function openApiDocument(routes: readonly RouteOptions[], baseUrl: string, root: string): Promise<object> {
  const [{ fastify }, swagger] = await Promise.all([import('fastify'), import('@fastify/swagger')]);
  const app = fastify({ exposeHeadRoutes: false });
  app.setValidatorCompiler(() => () => true).setSerializerCompiler(() => JSON.stringify);
  const flow = {
    authorizationUrl: `${baseUrl}/oauth2/authorize`,
    tokenUrl: `${baseUrl}/oauth2/token`,
    scopes: DOCS_SCOPES,
  };
  await app.register(swagger.default, {
    stripBasePath: false,
    openapi: {
      openapi: '3.0.3',
      info: {
        title: 'Brazier API',
        version: 'FHIR R4',
        description:
          'Press **Authorize** to get a token through a real SMART launch, then **Try it out** on any request.',
      },
      tags: ['FHIR', 'OAuth', 'Discovery'].map((name) => ({ name })),
      servers: [{ url: baseUrl }],
      components: {
        securitySchemes: {
          smart: { type: 'oauth2', description: 'Sign in and give consent.', flows: { authorizationCode: flow } },
          bearer: {
            type: 'http',
            scheme: 'bearer',
            description: 'A token that you hold already, as from `brazier token`.',
          },
          basic: { type: 'http', scheme: 'basic', description: "A confidential app's client ID and secret." },
        },
      },
    },
  });
  for (const operation of routes
    .filter(({ url }) => url.startsWith(`${root}/`))
    .flatMap((route) => operationsOf(route, root))) {
    app.route({ ...operation, handler: () => undefined });
  }
  await app.ready();
  return app.swagger();
}
